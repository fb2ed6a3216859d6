"""Who is calling, and what they may do. Secrets come from the environment and a file of their own."""

import hmac
import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from twin.core.errors import InputError, suggest
from twin.files import toml

log = logging.getLogger(__name__)

TOKEN_VARIABLE, FILE_VARIABLE = "TWIN_TOKEN", "TWIN_TOKENS_FILE"

Role = Literal["view", "operate", "wms"]
ROLES: tuple[Role, ...] = ("view", "operate", "wms")

_SECRET = re.compile(r"[!-~]{16,}")
_SECRET_RULE = "needs at least 16 ASCII characters, and no space"
_LONGEST_NAME = 64
_EXAMPLE = 'such as anna = { role = "operate", token = "..." }'


@dataclass(frozen=True, slots=True)
class Caller:
    """``name`` is what the journal records."""

    name: str
    roles: tuple[Role, ...] = ROLES


LOCAL = Caller("local")
"""Anyone on this machine, while there are no tokens."""
_OWNER = Caller(TOKEN_VARIABLE)


class Tokens:
    """The file is read again when it changes, so that nobody has to stop a plant to withdraw a token."""

    def __init__(self, full: str | None = None, file: Path | None = None) -> None:
        if full is not None and not _SECRET.fullmatch(full):
            raise InputError(_SECRET_RULE, TOKEN_VARIABLE)
        self._file, self._full = file, {full: _OWNER} if full else {}
        self._stamp = _stamp(file)
        self._callers = self._read()

    @classmethod
    def from_environment(cls) -> "Tokens":
        """Neither is an option, since ps shows options."""
        file = os.environ.get(FILE_VARIABLE)
        return cls(os.environ.get(TOKEN_VARIABLE) or None, Path(file) if file else None)

    @property
    def required(self) -> bool:
        """Also with a file that has become empty: withdrawing the last token must not open the door."""
        return bool(self._full) or self._file is not None

    def caller(self, token: str) -> Caller | None:
        self._refresh()
        sent = token.encode()
        found = [each for secret, each in self._callers.items() if hmac.compare_digest(sent, secret.encode())]
        return found[0] if found else None

    def _refresh(self) -> None:
        if (stamp := _stamp(self._file)) != self._stamp:
            self._stamp = stamp
            try:
                self._callers = self._read()
            except InputError as error:
                log.error("%s; the tokens stay as they were", error)

    def _read(self) -> dict[str, Caller]:
        callers = dict(self._full)
        if self._file is None:
            return callers
        text = toml.read_text(self._file)
        for name, entry in toml.parse(text, self._file).items():
            try:
                secret, caller = _named(name, entry)
                if secret in callers:
                    raise ValueError(f"has the same token as {callers[secret].name}; each needs its own")
            except ValueError as error:
                line = toml.line_of(text, [name])
                raise InputError(
                    f"{name!r:.80} {error}", self._file, f"line {line}" if line else ""
                ) from None
            callers[secret] = caller
        return callers


def _named(name: str, entry: Any) -> tuple[str, Caller]:
    """No message may quote a value: it could be a secret in the wrong place."""
    if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise ValueError(f"is no name: give 1 to {_LONGEST_NAME} printable characters")
    if name in (LOCAL.name, _OWNER.name):
        raise ValueError("is a name that the journal uses already; choose another")
    if not isinstance(entry, dict):
        raise ValueError(f"needs a role and a token, {_EXAMPLE}")
    if unknown := entry.keys() - {"role", "token"}:
        key = min(unknown)
        raise ValueError(f"has the unknown key {key!r:.40}; {suggest(key, ('role', 'token'))}")
    roles = tuple(role for role in ROLES if role == str(entry.get("role")).lower())
    if not roles:
        raise ValueError(f"needs a role: {', '.join(ROLES)}")
    if not isinstance(secret := entry.get("token"), str) or not _SECRET.fullmatch(secret):
        raise ValueError(f"has no usable token: it {_SECRET_RULE}")
    return secret, Caller(name, roles)


def _stamp(file: Path | None) -> object:
    try:
        return file and ((status := file.stat()).st_mtime_ns, status.st_size, status.st_ino)
    except (OSError, ValueError):
        return None
