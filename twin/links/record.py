"""What a link with a memory of its own puts on record, and asks back after a restart."""

from dataclasses import dataclass, field
from typing import Any, Protocol


@dataclass(frozen=True, slots=True)
class Telegram:
    """One that was sent or received. ``carries`` names a channel or service, and is "ack" for an ack."""

    sender: str
    raw: str
    carries: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    message: dict[str, Any] = field(default_factory=dict)
    remark: str = ""
    fault: str = ""


class LinkRecord(Protocol):
    """What is kept and noted goes to disk together with the controller's own entries, or not at all."""

    def recall(self, key: str) -> Any:
        """What an earlier process last kept, or None."""

    def keep(self, key: str, value: Any) -> None:
        """``value`` is made of what JSON can hold."""

    def note(self, cell: str, telegram: Telegram, routine: bool) -> None:
        """A ``routine`` telegram only shows life, and is not worth the disk."""

    def flush(self) -> bool:
        """Whether all is on record. While it is not, nothing may be sent."""


class Unrecorded:
    """For the emulator, and a link without a controller behind it."""

    def recall(self, key: str) -> Any:
        return None

    def keep(self, key: str, value: Any) -> None:
        pass

    def note(self, cell: str, telegram: Telegram, routine: bool) -> None:
        pass

    def flush(self) -> bool:
        return True
