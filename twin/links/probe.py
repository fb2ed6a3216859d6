"""Tests a link's bindings against the equipment. Nothing here writes, acknowledges or publishes."""

from collections.abc import Collection, Mapping
from typing import Any

from twin.core.errors import LinkError
from twin.links.addresses import AddressMap
from twin.links.identity import mismatch
from twin.links.protocols import protocol_named
from twin.links.survey import Survey


async def probe_link(
    addresses: AddressMap[Any, Any],
    deadlines: Mapping[str, float],
    chosen: Collection[str] = (),
    listen_seconds: float | None = None,
) -> Survey:
    """``deadlines`` are in seconds, by cell. ``chosen`` tags get every hint, even if they look right.

    Without ``listen_seconds`` it watches until each cell's heartbeat has moved, or is overdue.
    """
    survey = Survey(addresses, chosen, listen_seconds)
    protocol = protocol_named(addresses.config.protocol)
    try:
        await protocol.load(protocol.probe)(survey)
        if addresses.config.positional:
            await _check_map(survey)
    except LinkError as error:
        survey.unreachable = str(error)
    else:
        survey.judge_intervals(deadlines)
    return survey


async def _check_map(survey: Survey) -> None:
    """As an armed run does before its first write."""
    protocol = protocol_named(survey.config.protocol)
    link = protocol.load(protocol.reader)(survey.addresses)
    try:
        await link.open([], lambda block, values: None)
        if cause := await mismatch(survey.addresses, link, watch=survey.ok):
            survey.faults.append(cause)
    except LinkError:
        if survey.ok:  # otherwise the findings say why
            raise
    finally:
        await link.close()
