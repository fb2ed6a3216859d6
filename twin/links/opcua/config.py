"""The plant-file keys of an OPC UA link."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from twin.links.config import Binding, LoginConfig, Vendor


class OpcUaBinding(Binding):
    """The server is asked for the `type`, so it is seldom needed."""

    node: str | None = None
    """Node id: ns=3;s="DB"."tag", ns=2;i=17 or nsu=URI;s=tag. {slot} stands for the slot number."""
    field: str | None = None
    """A member of the node's structure: Code, Read.Code or Reads[{slot}].Code."""
    index: Annotated[int, Field(ge=0, lt=2**31)] | Literal["{slot}"] | None = None
    """An element of an array, from 0. For a ring it is that of slot 0, unless node or field has {slot}."""


class OpcUaVendor(Vendor):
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
    subscription_seconds: Annotated[float, Field(gt=0)] | None = None
    """Drop each subscription after this wall time, without a word, and keep the session."""


class OpcUaConfig(LoginConfig):
    protocol = "opcua"
    ports: ClassVar = {"opc.tcp": 4840}
    has_path = True

    security: Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "none"
    """Security policy. Any but none signs and encrypts."""
    write_timestamps: bool = False
    """Send a source timestamp with OPC UA writes. Siemens S7 refuses one; a few servers want one."""
    tags: Mapping[str, OpcUaBinding] = Field(default_factory=dict)
    emulator: OpcUaVendor = Field(default_factory=OpcUaVendor)

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.username is not None and self.security == "none":
            raise ValueError('a login needs encryption; add security = "Basic256Sha256"')
        if self.security != "none" and self.certificates is None:
            raise ValueError('security needs a folder for certificates; add certificates = "certificates"')
        if self.certificates is not None and self.security == "none":
            raise ValueError("certificates would go unused; set security")
        return self
