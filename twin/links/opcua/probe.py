"""Probes an OPC UA server by reading, browsing and one subscription."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from twin.core.errors import suggest
from twin.core.tags import Side, TagType
from twin.links.opcua.parts import Shapes
from twin.links.opcua.session import (
    IEC_NAMES,
    NO_SUCH_NODE,
    OpcUaSession,
    node_id,
    quality_of,
    read_value_id,
    value_of,
)
from twin.links.opcua.variables import variable_at
from twin.links.survey import Finding, Survey
from twin.links.values import WHOLE_RANGES

_CURRENT_WRITE = 2
_SEARCHES = 5  # each browses the server
_SAMPLES = 9
_SAMPLING_SECONDS = 2.0


async def examine(survey: Survey) -> None:
    session = OpcUaSession(survey.config)
    try:
        await session.open()
        (namespaces,) = await session.read([node_id(ObjectIds.Server_NamespaceArray)])
        known = list(value_of(namespaces) or ())
        for each in survey.findings:
            if isinstance(uri := each.address.namespace, str) and uri not in known:
                each.found = False
                each.fault = f"the server has no namespace {uri}; bind its tags, or {suggest(uri, known)}"
        await _read_values(session, [each for each in survey.findings if each.found is None])
        await _read_access(session, [each for each in survey.findings if each.found])
        _judge_sharing(survey.findings)
        survey.judge_access()
        await survey.watch_heartbeats(partial(_read_values, session))
        await _measure(session, survey)
        await _search(session, survey)
    finally:
        await session.close()


async def _read_values(session: OpcUaSession, findings: Sequence[Finding]) -> None:
    results = await session.read([session.resolve(each.address) for each in findings])
    shapes = Shapes(session)
    for each, data in zip(findings, results, strict=True):
        quality, variant = quality_of(data), data.Value or ua.Variant()
        each.found = quality not in NO_SUCH_NODE
        if variant.VariantType != ua.VariantType.Null:
            each.type = IEC_NAMES.get(variant.VariantType, variant.VariantType.name)
        if not each.found:
            each.fault = "the server has no such variable"
        elif quality != "Good":
            each.fault = f"its quality is {quality}"
        elif variant.Value is None and each.tag.type is not TagType.TEXT:
            each.fault = "it has no value"
        else:
            try:
                variable = await variable_at(shapes, each.address, each.conversion, variant)
            except ValueError as error:
                each.fault = str(error)
                continue
            variable.teach(each.conversion)
            each.type = IEC_NAMES.get(variable.type, variable.type.name) + "[]" * (variable.size is not None)
            _judge_type(each)
            each.take(variable.held(variant))


def _judge_type(finding: Finding) -> None:
    ours, theirs = finding.tag.type.value, finding.type
    # A counter wraps, so it may be signed. It may not be narrower: the other end would not know it again.
    if finding.block.writer is Side.CONTROLLER and finding.tag.name.endswith(
        (".seq", ".ack", ".serial", ".id")
    ):
        low, high = WHOLE_RANGES.get(theirs, (0, 2**24 if theirs == "REAL" else math.inf))
        needed = 2**31 - 1 if finding.tag.name.endswith(".id") else WHOLE_RANGES[ours][1]
        if finding.tag.type in (TagType.UINT16, TagType.UINT32) and high - low < needed:
            finding.doubt = f"a {theirs} ends at {high}, and this number runs through all of a {ours}"


def _judge_sharing(findings: Sequence[Finding]) -> None:
    of_plc = {each.address.id for each in findings if each.block.writer is Side.PLC}
    for each in findings:
        if each.block.writer is Side.CONTROLLER and each.address.path and each.address.id in of_plc:
            each.doubt = (
                "a member is written with its whole structure, which could undo a change that the PLC makes "
                "just then; bind the member's own node, or give the controller a structure of its own"
            )


async def _read_access(session: OpcUaSession, findings: Sequence[Finding]) -> None:
    nodes = [session.resolve(each.address) for each in findings]
    for each, data in zip(findings, await session.read(nodes, AttributeIds.UserAccessLevel), strict=True):
        if isinstance(level := value_of(data), int):
            each.writable = bool(level & _CURRENT_WRITE)


async def _search(session: OpcUaSession, survey: Survey) -> None:
    """Near matches for the first few missing nodes: the chosen ones, then the bound ones."""
    families: dict[str, Finding] = {}
    for each in survey.findings:
        if each.found is False:
            families.setdefault(each.tag.family, each)
    wanted = sorted(
        families.values(),
        key=lambda each: (each.tag.name not in survey.chosen, not survey.addresses.is_bound(each.tag)),
    )
    for each in wanted[:_SEARCHES]:
        index = each.address.namespace if isinstance(each.address.namespace, int) else 2
        each.near_matches = await session.near_matches(node_id(each.address.key, index))


async def _measure(session: OpcUaSession, survey: Survey) -> None:
    """A new monitored item is reported at the next publication, even if its value never changes.

    So adding one as soon as the last was reported shows how often the server really publishes.
    """
    intervals, asked_ms = survey.intervals, 1000 * survey.config.interval_seconds
    sampled = (each.address for each in survey.findings if each.block.watched and each.value is not None)
    node = next(map(session.resolve, sampled), node_id(ObjectIds.Server_ServerStatus_State))
    reported: dict[int, float] = {}
    news = asyncio.Event()

    def on_publish(result: ua.PublishResult) -> None:
        for notice in result.NotificationMessage.NotificationData or ():
            for change in getattr(notice, "MonitoredItems", None) or ():
                reported.setdefault(change.ClientHandle, time.perf_counter())
                news.set()

    request: Any = ua.CreateSubscriptionParameters()
    request.RequestedPublishingInterval = asked_ms
    request.RequestedMaxKeepAliveCount = math.ceil(1000 / asked_ms)
    request.RequestedLifetimeCount = 10 * request.RequestedMaxKeepAliveCount
    granted = await session.ask(session.services.create_subscription(request, on_publish))
    session.line.keep(session.keep_alive())
    revised_ms, round_trips, started = granted.RevisedPublishingInterval, [], time.perf_counter()
    for handle in range(_SAMPLES):
        before = time.perf_counter()
        result = await _monitor(session, granted.SubscriptionId, node, handle, asked_ms)
        round_trips.append(time.perf_counter() - before)
        if not result.StatusCode.is_good():
            survey.faults.append(
                f"the server refuses to monitor {node.to_string()}: {result.StatusCode.name}"
            )
            break
        revised_ms = max(revised_ms, result.RevisedSamplingInterval)
        patience = 2 * revised_ms / 1000 + max(survey.config.timeout_seconds, survey.config.watchdog_seconds)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while handle not in reported:
                    news.clear()
                    await news.wait()
        if handle not in reported:
            session.line.check()
            survey.faults.append(f"the server took a subscription, but published nothing in {patience:g} s")
            break
        if handle and time.perf_counter() - started > _SAMPLING_SECONDS:
            break
    gaps = [reported[handle] - reported[handle - 1] for handle in reported if handle - 1 in reported]
    intervals.requested_seconds, intervals.revised_seconds = asked_ms / 1000, revised_ms / 1000
    intervals.measured_seconds = median(gaps) if gaps else None
    intervals.round_trip_seconds = median(round_trips)


async def _monitor(
    session: OpcUaSession, subscription: Any, node: ua.NodeId, handle: int, sampling_ms: float
) -> ua.MonitoredItemCreateResult:
    wishes: Any = ua.MonitoringParameters()
    wishes.ClientHandle, wishes.SamplingInterval, wishes.QueueSize = handle, sampling_ms, 1
    items = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Neither)
    items.ItemsToCreate = [
        ua.MonitoredItemCreateRequest(read_value_id(node), ua.MonitoringMode.Reporting, wishes)
    ]
    results: list[ua.MonitoredItemCreateResult] = await session.ask(
        session.services.create_monitored_items(items)
    )
    if len(results) != 1:
        raise session.line.cut(f"asked to monitor one node and got {len(results)} results")
    return results[0]
