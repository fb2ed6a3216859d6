"""Makes the link that a URL asks for. A protocol's library is imported only when it is needed."""

from collections.abc import Sequence
from typing import Any

from twin.core.signals import Layout
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig
from twin.links.link import Link, ReadLink


def driving_link(config: LinkConfig, layouts: Sequence[Layout]) -> Link:
    """One connection, not yet open. Close it even if it fails to open."""
    link: Link = _classes(config)[1](AddressMap(config, layouts))
    return link


def reading_link(config: LinkConfig, layouts: Sequence[Layout]) -> ReadLink:
    """Like ``driving_link``, but it has no means to write, acknowledge or publish."""
    link: ReadLink = _classes(config)[0](AddressMap(config, layouts))
    return link


def _classes(config: LinkConfig) -> tuple[Any, Any]:
    if config.protocol == "opcua":
        from twin.links.opcua import OpcUaLink, OpcUaReader

        return OpcUaReader, OpcUaLink
    if config.protocol == "modbus":
        from twin.links.modbus import ModbusLink, ModbusReader

        return ModbusReader, ModbusLink
    from twin.links.mqtt import MqttLink, MqttReader

    return MqttReader, MqttLink
