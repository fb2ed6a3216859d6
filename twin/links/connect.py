"""Makes the link that a URL asks for. A protocol's library is imported only when it is needed."""

import math
from collections.abc import Sequence
from typing import Any

from twin.core.signals import Layout
from twin.links.adapter import AdaptedLink, AdaptedReader
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig
from twin.links.link import Link, ReadLink
from twin.links.standin import StandIn


def driving_link(
    config: LinkConfig,
    layouts: Sequence[Layout],
    previous: ReadLink | None = None,
    deadline_seconds: float = math.inf,
) -> Link:
    """One connection, not yet open. Close it even if it fails to open.

    ``previous`` is the link that this one replaces. Without it, plain equipment seems to have restarted.
    The link warns if the server's interval leaves no time for a decision within ``deadline_seconds``.
    """
    addresses, stand_ins = _site(config, layouts, previous, deadline_seconds, driving=True)
    link: Link = _classes(config)[1](addresses)
    return AdaptedLink(addresses, link, stand_ins) if stand_ins else link


def reading_link(config: LinkConfig, layouts: Sequence[Layout], previous: ReadLink | None = None) -> ReadLink:
    """Like ``driving_link``, but it has no means to write, acknowledge or publish."""
    addresses, stand_ins = _site(config, layouts, previous, math.inf, driving=False)
    link: ReadLink = _classes(config)[0](addresses)
    return AdaptedReader(addresses, link, stand_ins) if stand_ins else link


def _site(
    config: LinkConfig,
    layouts: Sequence[Layout],
    previous: ReadLink | None,
    deadline_seconds: float,
    driving: bool,
) -> tuple[AddressMap[Any], Sequence[StandIn]]:
    if isinstance(previous, AdaptedReader):
        return previous.addresses, previous.stand_ins
    addresses: AddressMap[Any] = AddressMap(config, layouts, deadline_seconds)
    return addresses, [StandIn(config, cell, driving) for cell in addresses.plain]


def _classes(config: LinkConfig) -> tuple[Any, Any]:
    if config.protocol == "opcua":
        from twin.links.opcua import OpcUaLink, OpcUaReader

        return OpcUaReader, OpcUaLink
    if config.protocol == "modbus":
        from twin.links.modbus import ModbusLink, ModbusReader

        return ModbusReader, ModbusLink
    from twin.links.mqtt import MqttLink, MqttReader

    return MqttReader, MqttLink
