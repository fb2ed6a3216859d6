"""The base of every table in a plant file."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """Frozen, and refuses unknown keys. The docstring under a field is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _beside_plant_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    # A plant file written on Windows should still work elsewhere.
    return folder / os.path.expanduser(str(path).replace("\\", "/"))  # noqa: PTH111 - leaves ~nobody alone


FilePath = Annotated[Path, AfterValidator(_beside_plant_file)]
"""A path that, if relative, starts from the plant file's folder."""


class KeyFault(ValueError):
    """For a validator that blames a key below the table that it checks."""

    def __init__(self, key: tuple[str | int, ...], cause: str) -> None:
        super().__init__(cause)
        self.key = key


def known_encoding(encoding: str) -> str:
    try:
        b"\0\0\0\0".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{encoding!r} is not an encoding; try cp1250, cp1251 or shift_jis") from None
    return encoding


Encoding = Annotated[str, AfterValidator(known_encoding)]
"""A plant-file value that names a code page."""
