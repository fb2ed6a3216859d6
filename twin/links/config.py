"""The ``[links.NAME]`` table of a plant file. It goes into the journal, so it never holds a secret."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from twin.core.errors import suggest
from twin.core.settings import FilePath, Settings

ProtocolName = Literal["opcua", "modbus", "mqtt"]
Endianness = Literal["big", "little"]
Table = Literal["holding", "input", "coil", "discrete"]
WireType = Literal["BOOL", "INT", "UINT", "DINT", "UDINT", "REAL", "STRING"]

_PROTOCOL_AND_PORT: dict[str, tuple[ProtocolName, int]] = {
    "opc.tcp": ("opcua", 4840),
    "modbus": ("modbus", 502),
    "mqtt": ("mqtt", 1883),
    "mqtts": ("mqtt", 8883),
}

SCHEMES: dict[ProtocolName, str] = {"opcua": "opc.tcp", "modbus": "modbus", "mqtt": "mqtt"}
MODICON_DIGITS: dict[Table, int] = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}
"""What starts an address such as 40001."""
MODICON_TABLES = {digit: table for table, digit in MODICON_DIGITS.items()}

_SILENCE_SECONDS = 3.0
_ONLY_FOR: dict[str, tuple[ProtocolName, ...]] = {
    **dict.fromkeys(("node", "write_timestamps", "security"), ("opcua",)),
    **dict.fromkeys(("timestamps", "signed_types", "max_nodes"), ("opcua",)),
    **dict.fromkeys(("min_interval_seconds", "namespace_shift"), ("opcua",)),
    **dict.fromkeys(("address", "table", "bit", "stride", "length", "address_base"), ("modbus",)),
    **dict.fromkeys(("device_id", "word_order", "byte_order", "max_registers", "swap_words"), ("modbus",)),
    **dict.fromkeys(("topic", "field", "topic_prefix"), ("mqtt",)),
    **dict.fromkeys(("username", "password_env", "password_file", "certificates"), ("opcua", "mqtt")),
    "type": ("opcua", "modbus"),
}


class Binding(Settings):
    """Where the site keeps one tag, or with ``*`` for the slot number, that tag in every slot of a ring."""

    node: str | None = None
    """OPC UA node id: ns=3;s="DB"."tag", ns=2;i=17 or nsu=URI;s=tag. {slot} stands for the slot number."""
    address: Annotated[int, Field(ge=0)] | None = None
    """Modbus address, counted as the link's address_base says; that of slot 0 for a ring."""
    stride: Annotated[int, Field(ge=1)] | None = None
    """Modbus addresses from one slot of a ring to the next."""
    table: Table | None = None
    """Modbus table; holding registers if not given."""
    device_id: Annotated[int, Field(ge=0, le=255)] | None = None
    """Modbus device id, if not the link's."""
    word_order: Endianness | None = None
    """Modbus word order, if not the link's."""
    byte_order: Endianness | None = None
    """Modbus byte order, if not the link's."""
    bit: Annotated[int, Field(ge=0, le=15)] | None = None
    """One bit of a Modbus register; 0 is the least significant."""
    type: WireType | None = None
    """The site's type, if not the tag's. It sets the width on Modbus; an OPC UA server is asked for it."""
    length: Annotated[int, Field(ge=1, le=246)] | None = None
    """Bytes that the site keeps for a text on Modbus, two to a register; 32 if not given."""
    topic: str | None = None
    """MQTT topic. {slot} stands for the slot number."""
    field: str | None = None
    """Dotted path in the JSON payload, or "" for the whole payload; the tag's last name if not given."""
    scale: float = 1.0
    """The tag's value is the site's value times this."""
    value: bool | int | float | str | None = None
    """In place of an address: the constant value of a field that a plain channel does not have."""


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

    timestamps: Literal["accept", "refuse", "require"] = "accept"
    """What the OPC UA server does with a write that carries a source timestamp."""
    signed_types: bool = False
    """Serve UINT tags as DINT and UDINT tags as LINT, like a PLC without unsigned types."""
    max_nodes: Annotated[int, Field(ge=1)] = 10_000
    """Most nodes in one OPC UA read, write or subscription request."""
    min_interval_seconds: Annotated[float, Field(ge=0, le=60)] = 0.0
    """Shorter OPC UA publishing intervals are revised to this."""
    namespace_shift: Annotated[int, Field(ge=0, le=100)] = 0
    """Move the indexes of namespaces that are named by URI, as a new download to a PLC can."""
    swap_words: bool = False
    """Keep 32-bit Modbus values in the word order opposite to the one configured."""
    max_registers: Annotated[int, Field(ge=1, le=125)] = 125
    """Longer Modbus requests are refused."""


class LinkConfig(Settings):
    url: str
    """opc.tcp://HOST:PORT, modbus://HOST:PORT, mqtt://HOST:PORT or mqtts://HOST:PORT."""
    interval_seconds: Annotated[float, Field(ge=0.001, le=60)] = 0.02
    """How often Modbus is polled and OPC UA publishes. MQTT does not wait."""
    heartbeat_seconds: Annotated[float, Field(ge=0.01, le=3600)] = 0.5
    """Wall time between the heartbeats of each end."""
    watchdog_seconds: Annotated[float, Field(ge=0, le=86400)] = 3.0
    """Wall time without a heartbeat after which the other end counts as lost. 0 turns the PLC's off."""
    timeout_seconds: Annotated[float, Field(ge=0.05, le=600)] = 1.0
    """Wait for a peer's first answer. Setting up gets ten times this; later answers, the watchdog."""

    security: Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "none"
    """OPC UA security policy. Any but none signs and encrypts."""
    certificates: FilePath | None = None
    """Folder for our certificate and key, with the peers' certificates in trusted/ and rejected/."""
    username: str | None = None
    """Login for OPC UA or MQTT."""
    password_env: str | None = None
    """Name of the environment variable that holds the password."""
    password_file: FilePath | None = None
    """File that holds the password."""

    write_timestamps: bool = False
    """Send a source timestamp with OPC UA writes. Siemens S7 refuses one; a few servers want one."""
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    """Modbus device (unit) id."""
    address_base: Literal[0, 1, "modicon"] | None = None
    """Whether bound Modbus addresses count from 0 (assumed), from 1, or from 40001, 30001, 10001 and 1."""
    word_order: Endianness = "big"
    """Modbus: big if the high word of a 32-bit value comes first."""
    byte_order: Endianness = "big"
    """Modbus: big if the high byte of a register, or the first letter of a pair, comes first."""
    max_registers: Annotated[int, Field(ge=2, le=125)] = 125
    """Most registers in one Modbus request."""
    topic_prefix: Annotated[str, Field(pattern=r"^[^#+$\x00][^#+\x00]*$")] = "twin"
    """Start of every MQTT topic that is not bound."""

    tags: dict[str, Binding] = Field(default_factory=dict)
    """The site's own addresses, by tag name."""
    plain: dict[str, PlainChannel] = Field(default_factory=dict)
    """Channels without the handshake, by name. A cell that has any has no others."""
    emulator: Vendor = Field(default_factory=Vendor)
    """Vendor behaviour of the emulator."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("a URL may not hold a login; use the keys username and password_env")
        scheme, separator, _ = url.partition("://")
        if not separator:
            raise ValueError("a URL looks like opc.tcp://HOST:4840, modbus://HOST:502 or mqtt://HOST:1883")
        if scheme not in _PROTOCOL_AND_PORT:
            raise ValueError(f"unknown protocol {scheme!r}; {suggest(scheme, _PROTOCOL_AND_PORT)}")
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
        if parts.query or parts.fragment or (scheme != "opc.tcp" and parts.path.strip("/")):
            raise ValueError("nothing may follow the port")
        return url

    @field_validator("password_env")
    @classmethod
    def _check_variable(cls, name: str | None) -> str | None:
        if name is not None and not name.isidentifier():  # not quoted back, since it may be the password
            raise ValueError("give the name of an environment variable, not the password itself")
        return name

    @field_validator("tags", "plain", mode="before")
    @classmethod
    def _check_quotes(cls, table: object) -> object:
        for name in table if isinstance(table, dict) else ():
            if "." not in name:
                raise ValueError(f'write each whole dotted name in quotes, as in "{name}.scanner2.scan"')
        return table

    @model_validator(mode="after")
    def _check_keys_suit_protocol(self) -> Self:
        tables: dict[str, Settings] = {
            "": self,
            "emulator.": self.emulator,
            **{f'tags."{n}".': b for n, b in self.tags.items()},
        }
        protocol = self.protocol
        for place, table in tables.items():
            for key, field in type(table).model_fields.items():
                foreign = key in _ONLY_FOR and protocol not in _ONLY_FOR[key]
                if foreign and getattr(table, key) != field.default:
                    raise ValueError(f"{place}{key} means nothing on {protocol}")
        return self

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.username is not None):
            raise ValueError("a login needs username and one of password_env and password_file")
        if self.protocol == "opcua" and self.username is not None and self.security == "none":
            raise ValueError('a login needs encryption; add security = "Basic256Sha256"')
        if self.security != "none" and self.certificates is None:
            raise ValueError('security needs a folder for certificates; add certificates = "certificates"')
        if self.certificates is not None and self.security == "none" and not self.tls:
            raise ValueError("certificates would go unused; set security on OPC UA, or use mqtts:// on MQTT")
        return self

    @model_validator(mode="after")
    def _check_watchdog(self) -> Self:
        if 0 < self.watchdog_seconds < 2 * self.heartbeat_seconds:
            raise ValueError("watchdog_seconds must be at least twice heartbeat_seconds, or 0")
        return self

    @property
    def protocol(self) -> ProtocolName:
        return _PROTOCOL_AND_PORT[urlsplit(self.url).scheme][0]

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _PROTOCOL_AND_PORT[parts.scheme][1]

    @property
    def silence_seconds(self) -> float:
        """After this long without a heartbeat we give the PLC up, even if its own watchdog is off."""
        return self.watchdog_seconds or max(_SILENCE_SECONDS, 3 * self.heartbeat_seconds)

    @property
    def tls(self) -> bool:
        return self.url.startswith("mqtts:")
