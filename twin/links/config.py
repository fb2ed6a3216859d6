"""The ``[links.NAME]`` table of a plant file. It goes into the journal, so it never holds a secret."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from twin.core.errors import suggest
from twin.core.settings import Settings

ProtocolName = Literal["opcua", "modbus", "mqtt"]

_SCHEMES: dict[str, tuple[ProtocolName, int]] = {
    "opc.tcp": ("opcua", 4840),
    "modbus": ("modbus", 502),
    "mqtt": ("mqtt", 1883),
    "mqtts": ("mqtt", 8883),
}


class LinkConfig(Settings):
    url: str
    """opc.tcp://HOST:PORT, modbus://HOST:PORT, mqtt://HOST:PORT or mqtts://HOST:PORT."""
    interval_seconds: Annotated[float, Field(ge=0.001, le=60)] = 0.01
    """How often Modbus is polled and OPC UA publishes. MQTT does not wait."""
    heartbeat_seconds: Annotated[float, Field(ge=0.01, le=3600)] = 0.5
    """Wall time between the heartbeats of each end."""
    watchdog_seconds: Annotated[float, Field(ge=0, le=86400)] = 3.0
    """Wall time without a heartbeat after which the other end counts as lost. 0 turns the PLC's off."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("a URL may not hold a login; use the keys username and password_env")
        scheme, separator, _ = url.partition("://")
        if not separator:
            raise ValueError("a URL looks like opc.tcp://HOST:4840, modbus://HOST:502 or mqtt://HOST:1883")
        if scheme not in _SCHEMES:
            raise ValueError(f"unknown protocol {scheme!r}; {suggest(scheme, _SCHEMES)}")
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise ValueError("the host is malformed, or the port is not a number from 1 to 65535") from None
        if port == 0:
            raise ValueError("the port must be a number from 1 to 65535")
        if not parts.hostname or any(letter.isspace() for letter in url):
            raise ValueError("the URL needs a host, and may not hold spaces")
        if parts.query or parts.fragment or (scheme != "opc.tcp" and parts.path.strip("/")):
            raise ValueError("nothing may follow the port")
        return url

    @model_validator(mode="after")
    def _check_watchdog(self) -> Self:
        if 0 < self.watchdog_seconds < 2 * self.heartbeat_seconds:
            raise ValueError("watchdog_seconds must be at least twice heartbeat_seconds, or 0")
        return self

    @property
    def protocol(self) -> ProtocolName:
        return _SCHEMES[urlsplit(self.url).scheme][0]

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or _SCHEMES[parts.scheme][1]
