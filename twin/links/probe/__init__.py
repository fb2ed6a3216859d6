"""Tests a link's bindings against the equipment. Nothing here writes, acknowledges or publishes."""

from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any

from twin.core.errors import LinkError
from twin.links.addresses import AddressMap
from twin.links.probe.survey import Survey


async def probe_link(
    addresses: AddressMap[Any],
    deadlines: Mapping[str, float],
    chosen: Collection[str] = (),
    listen_seconds: float | None = None,
) -> Survey:
    """``deadlines`` are in seconds, by cell. ``chosen`` tags get every hint, even if they look right.

    Without ``listen_seconds`` it watches until each cell's heartbeat has moved, or is overdue.
    """
    survey = Survey(addresses, chosen, listen_seconds)
    try:
        await import_module(f"twin.links.probe.{addresses.config.protocol}").examine(survey)
    except LinkError as error:
        survey.unreachable = str(error)
    else:
        survey.judge_intervals(deadlines)
    return survey
