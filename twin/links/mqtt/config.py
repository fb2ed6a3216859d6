"""The plant-file keys of an MQTT link."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from twin.links.config import Binding, LoginConfig, Vendor


class MqttBinding(Binding):
    topic: str | None = None
    """Topic. {slot} stands for the slot number."""
    field: str | None = None
    """Dotted path in the JSON payload, or "" for the whole payload; the tag's last name if not given.
    values[id=Line.Code].v is the field v of that entry of the list values whose id is Line.Code."""


class MqttVendor(Vendor):
    quote_numbers: bool = False
    """Send each number as a JSON string."""
    shuffle_lists: bool = False
    """Send the entries of a list in a new order each time."""


class MqttConfig(LoginConfig):
    protocol = "mqtt"
    ports: ClassVar = {"mqtt": 1883, "mqtts": 8883}
    pushes = True

    topic_prefix: Annotated[str, Field(pattern=r"^[^#+$\x00][^#+\x00]*$")] = "twin"
    """Start of every MQTT topic that is not bound."""
    client_id: Annotated[str, Field(pattern=r"^[^\x00]{1,100}$")] | None = None
    """The controller's client id; random if not given. Others add -shadow, -probe, -intake or -emulator."""
    tags: Mapping[str, MqttBinding] = Field(default_factory=dict)
    emulator: MqttVendor = Field(default_factory=MqttVendor)

    @model_validator(mode="after")
    def _check_certificates(self) -> Self:
        if self.certificates is not None and not self.tls:
            raise ValueError("certificates would go unused; use mqtts://")
        return self

    @property
    def tls(self) -> bool:
        return self.url.startswith("mqtts:")
