"""The keys of every ``[links.NAME]`` table. It goes into the journal, so it never holds a secret."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from twin.core.settings import FilePath, Settings

WireType = Literal[
    "BOOL", "BYTE", "SINT", "USINT", "INT", "UINT", "DINT", "UDINT", "LINT", "ULINT", "REAL", "LREAL",
    "STRING", "S7STRING",
]  # fmt: skip

_SILENCE_SECONDS = 3.0


class Binding(Settings):
    """Where the site keeps one tag, or with ``*`` for the slot number, that tag in every slot of a ring."""

    scale: float = 1.0
    """The tag's value is the site's value times this."""
    value: bool | int | float | str | None = None
    """In place of an address: the constant value of a field that a plain channel does not have."""
    type: WireType | None = None
    """The site's type, if not the tag's. An S7STRING has two header bytes, and then `length` letters."""
    length: Annotated[int, Field(ge=1, le=254)] | None = None
    """Bytes that the site keeps for a text. Where the protocol needs to know, 32 if not given."""
    encoding: str = "utf-8"
    """How the site's bytes spell letters, such as "cp1252"."""
    pattern: str | None = None
    """A regular expression whose first group is the label. It applies before the limit of 32 bytes."""
    no_read: tuple[str, ...] = ()
    """Texts that mean "no label read". * matches anything; ? stands for itself."""
    codes: dict[int, int | str] = Field(default_factory=dict)
    """Our number to the site's, used both ways: { 999 = 4 }. Numbers that are not listed stay as they are."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str) -> str:
        try:
            if "Az09".encode(encoding) == b"Az09":
                return encoding
        except (LookupError, ValueError):
            pass
        raise ValueError('name an encoding that extends ASCII, such as "utf-8", "cp1252" or "shift_jis"')

    @field_validator("pattern")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"this is no regular expression: {error}") from None
        return pattern

    @field_validator("codes")
    @classmethod
    def _check_codes(cls, codes: dict[int, int | str]) -> dict[int, int | str]:
        if len(set(codes.values())) < len(codes):
            raise ValueError("two of our numbers have the same code, so it could not be read back")
        return codes


class PlainChannel(Settings):
    """A report or command of equipment that does not know the handshake."""

    trigger: Literal["counter", "edge", "message"]
    """What marks a new message: a counter that changes, a bit that rises, or each MQTT message."""
    ring: Annotated[int, Field(ge=1, le=256)] = 1
    """With a counter: message number n lies in slot n modulo this."""
    wrap: Annotated[int, Field(ge=4, le=2**31)] = 2**15
    """The counter runs from 0 to one less than this. The default also reads any 16-bit or 32-bit one."""
    hold_seconds: Annotated[float, Field(gt=0, le=60)] = 0.1
    """Without an ack: how long a command stays before its bit falls or the next command replaces it."""


class Vendor(Settings):
    """Habits of real equipment for the emulator to take on. The controller does not read this table."""

    label_format: Annotated[str, Field(pattern=r"\{\}")] = "{}"
    """What scanners send, with {} for the label: "\\u0002{}\\r" wraps it in STX and CR."""
    bad_label_every: Annotated[int, Field(ge=0)] = 0
    """Every so many labels, one is not UTF-8. 0 for none."""
    tracking_offset: Annotated[int, Field(ge=-(2**63), lt=2**63)] = 0
    """Added to every tracking number. Bind a `type` that can hold the sum."""
    clock_start_ms: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """What the PLC's clock reads when the emulator starts."""
    clock_wrap_ms: Annotated[int, Field(ge=1, le=2**32)] = 2**32
    """Where the PLC's clock goes back to 0: 2147483648 as on a Siemens, or 1 for one that stands still."""
    counter_wrap: Annotated[int, Field(ge=4, le=2**31)] | None = None
    """Where the counters of plain reports go back to 0, if not at the channel's `wrap`."""
    status_first: bool = False
    """Publish the status ahead of the heads, also after a restart."""


class LinkConfig(Settings):
    """The keys of every link. Each protocol adds its own."""

    protocol: ClassVar[str]
    ports: ClassVar[Mapping[str, int]]  # the usual one, by the URL's scheme
    has_path: ClassVar[bool] = False  # whether anything may follow the URL's port
    pushes: ClassVar[bool] = False  # whether values come only as messages, and cannot be asked for
    positional: ClassVar[bool] = False  # whether addresses are bare numbers, so another plant's answer too

    url: str
    """Where the equipment is. Its start names the protocol."""
    interval_seconds: Annotated[float, Field(ge=0.001, le=60)] = 0.02
    """How often the equipment is polled, or publishes. A link of messages does not wait."""
    heartbeat_seconds: Annotated[float, Field(ge=0.01, le=3600)] = 0.5
    """Wall time between the heartbeats of each end."""
    watchdog_seconds: Annotated[float, Field(ge=0, le=86400)] = 3.0
    """Wall time without a heartbeat after which the other end counts as lost. 0 turns the PLC's off."""
    timeout_seconds: Annotated[float, Field(ge=0.05, le=600)] = 1.0
    """Wait for a peer's first answer. Setting up gets ten times this; later answers, the watchdog."""
    check_map: bool = True
    """On Modbus and S7: before writing, make sure that the PLC's memory looks like this plant's handshake."""
    max_ring: Annotated[int, Field(ge=1, le=256)] | None = None
    """Most slots in any ring, for a small PLC: 1, 2, 4 and so on. It moves the default Modbus addresses."""
    tags: Mapping[str, Binding] = Field(default_factory=dict)
    """The site's own addresses, by tag name."""
    plain: dict[str, PlainChannel] = Field(default_factory=dict)
    """Channels without the handshake, by name. A cell that has any has no others."""
    emulator: Vendor = Field(default_factory=Vendor)
    """Vendor behaviour of the emulator."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise ValueError("the host is malformed, or the port is not a number from 1 to 65535") from None
        if port == 0:
            raise ValueError("the port must be a number from 1 to 65535")
        if not parts.hostname or any(letter.isspace() for letter in url):
            raise ValueError("the URL needs a host, and may not hold spaces")
        try:
            parts.hostname.encode("idna")
        except UnicodeError:
            raise ValueError(f"{parts.hostname!r} is no host name") from None
        if parts.query or parts.fragment or (not cls.has_path and parts.path.strip("/")):
            raise ValueError("nothing may follow the port")
        return url

    @field_validator("max_ring")
    @classmethod
    def _check_ring(cls, slots: int | None) -> int | None:
        if slots is not None and slots & (slots - 1):
            raise ValueError(f"must be a power of two, such as {1 << slots.bit_length() - 1}, not {slots}")
        return slots

    @field_validator("tags", "plain", mode="before")
    @classmethod
    def _check_quotes(cls, table: object) -> object:
        for name in table if isinstance(table, dict) else ():
            if "." not in name:
                raise ValueError(f'write each whole dotted name in quotes, as in "{name}.scanner2.scan"')
        return table

    @model_validator(mode="after")
    def _check_watchdog(self) -> Self:
        if 0 < self.watchdog_seconds < 2 * self.heartbeat_seconds:
            raise ValueError("watchdog_seconds must be at least twice heartbeat_seconds, or 0")
        return self

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or self.ports[parts.scheme]

    @property
    def silence_seconds(self) -> float:
        """After this long without a heartbeat we give the PLC up, even if its own watchdog is off."""
        return self.watchdog_seconds or max(_SILENCE_SECONDS, 3 * self.heartbeat_seconds)

    @property
    def silence_beats(self) -> int:
        return math.ceil(self.silence_seconds / self.heartbeat_seconds)


class LoginConfig(LinkConfig):
    """On a protocol that has logins and certificates."""

    certificates: FilePath | None = None
    """Folder for our certificate and key, with the peers' certificates in trusted/ and rejected/."""
    username: str | None = None
    """The name to log in with."""
    password_env: str | None = None
    """Name of the environment variable that holds the password."""
    password_file: FilePath | None = None
    """File that holds the password."""

    @field_validator("password_env")
    @classmethod
    def _check_variable(cls, name: str | None) -> str | None:
        if name is not None and not name.isidentifier():  # not quoted back, since it may be the password
            raise ValueError("give the name of an environment variable, not the password itself")
        return name

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.username is not None):
            raise ValueError("a login needs username and one of password_env and password_file")
        return self
