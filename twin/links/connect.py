"""Makes the link that a URL asks for. A protocol's library is imported only when it is needed."""

import math
from collections.abc import Sequence
from typing import Any

from twin.core.signals import Layout
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig
from twin.links.link import Link, ReadLink
from twin.links.plain.adapter import AdaptedLink, AdaptedReader
from twin.links.plain.standin import StandIn
from twin.links.protocols import address_map, protocol_named
from twin.links.record import LinkRecord, Unrecorded


def driving_link(
    config: LinkConfig,
    layouts: Sequence[Layout],
    previous: ReadLink | None = None,
    deadline_seconds: float = math.inf,
    addresses: AddressMap[Any, Any] | None = None,
    record: LinkRecord | None = None,
) -> Link:
    """One connection, not yet open. Close it even if it fails to open.

    ``previous`` is the link that this one replaces. Without it, plain equipment seems to have restarted.
    The link warns if the server's interval leaves no time for a decision within ``deadline_seconds``.
    Give each connection the same ``addresses``, to keep what it learns and to hear of its troubles.
    """
    addresses, stand_ins = _site(addresses or address_map(config, layouts, deadline_seconds), previous, True)
    protocol = protocol_named(config.protocol)
    memory = (record or Unrecorded(), previous) if protocol.remembers else ()
    link: Link = protocol.load(protocol.driver)(addresses, *memory)
    return AdaptedLink(addresses, link, stand_ins) if stand_ins else link


def reading_link(
    config: LinkConfig,
    layouts: Sequence[Layout],
    previous: ReadLink | None = None,
    addresses: AddressMap[Any, Any] | None = None,
) -> ReadLink:
    """Like ``driving_link``, but it has no means to write, acknowledge or publish."""
    addresses, stand_ins = _site(addresses or address_map(config, layouts), previous, False)
    protocol = protocol_named(config.protocol)
    link: ReadLink = protocol.load(protocol.reader)(addresses)
    return AdaptedReader(addresses, link, stand_ins) if stand_ins else link


def _site(
    addresses: AddressMap[Any, Any], previous: ReadLink | None, driving: bool
) -> tuple[AddressMap[Any, Any], Sequence[StandIn]]:
    if isinstance(previous, AdaptedReader):
        return previous.addresses, previous.stand_ins
    return addresses, [
        StandIn(addresses.config, cell, addresses.troubles, driving, addresses.deadline_seconds)
        for cell in addresses.plain
    ]
