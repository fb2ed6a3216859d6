"""Probes an MQTT broker by listening. A topic on which nothing is said cannot be told from a wrong one."""

import asyncio
import contextlib
import time
from collections import defaultdict
from difflib import get_close_matches

from twin.core.errors import LinkError
from twin.core.tags import Block, Side
from twin.links.mqtt.addresses import TopicMap
from twin.links.mqtt.payloads import ABSENT, Decoder
from twin.links.mqtt.session import MqttSession
from twin.links.survey import Finding, Survey

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", bytes: "string"}
_TOPICS_SEARCHED = 3000
_SEARCHES = 20
_RETAINED_SECONDS = 0.1


class _Listener(Decoder):
    """Keeps what a link would only warn of."""

    def __init__(self, addresses: TopicMap) -> None:
        super().__init__(addresses, set(Side))
        self.retained: set[str] = set()
        self.live: set[str] = set()
        self.refused: dict[str, str] = {}
        self.held: dict[Block, list[object]] = {}

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload and self.blocks_at(topic):
            (self.retained if retained else self.live).add(topic)
            self.decode(topic, payload)

    def _updates(self, topic: str, payload: bytes) -> list[tuple[Block, list[object]]]:
        updates = super()._updates(topic, payload)
        self.held.update(updates)
        return updates

    def ignore(self, topic: str, payload: bytes, cause: object) -> None:
        shown = payload[:200].decode(errors="replace")
        self.refused[topic] = f"a message was refused: {cause}; it read {shown!r}"


async def examine(survey: Survey) -> None:
    listener = _Listener(survey.addresses)
    session = MqttSession(survey.config, "controller", listener.hear)
    plain = {block for cell in survey.addresses.plain for block in cell.blocks}
    expected = [each for each in survey.findings if each.block.watched and each.block.writer is Side.PLC]

    def update(findings: list[Finding]) -> None:
        session.line.check()
        for each in findings:
            _take(each, listener)

    async def all_heard() -> bool:
        update(expected)
        # A broker keeps a dead PLC's last words, so a heartbeat counts only when it comes live.
        beating = all(each.address.topic in listener.live for each in survey.heartbeats)
        return beating and all(each.found for each in expected)

    try:
        await session.open(listener.filters)
        if survey.addresses.layouts:
            topics = dict.fromkeys(each.address.topic for each in expected if each.block not in plain)
            await asyncio.sleep(_RETAINED_SECONDS)
            await session.fetch_retained([topic for topic in topics if topic not in listener.retained])
        await survey.listen(all_heard)
        update(survey.findings)
    finally:
        await session.close()
    silence = f"nothing came in {survey.patience_seconds:g} s"
    for each in expected:
        if each.found is None and each.block in plain and each not in survey.heartbeats:
            each.doubt = f"{silence}; cause an event while the probe listens (--duration)"
        elif each.found is None:
            each.found, each.fault = False, silence
    for each in survey.heartbeats:
        if each.found and each.address.topic not in listener.live:
            each.fault = f"the broker holds an old value, but {silence}; is the PLC running?"
    await _measure(survey)
    await _search(survey, [each for each in expected if not each.found])


def _take(finding: Finding, listener: _Listener) -> None:
    topic = finding.address.topic
    if topic not in listener.live and topic not in listener.retained:
        return
    finding.found, finding.fault = True, listener.refused.get(topic, "")
    place = finding.block.tags.index(finding.tag)
    if (held := listener.held.get(finding.block)) is not None and held[place] is not ABSENT:
        finding.take(held[place])
        finding.type = _JSON_TYPES.get(type(held[place]), "")
    elif not finding.fault:
        finding.found = None  # the topic's list has not named it yet
    if finding.block.writer is Side.CONTROLLER and topic in listener.retained:
        finding.doubt = "someone retained a message here; a PLC that restarts could act on it again"


async def _measure(survey: Survey) -> None:
    """Messages are pushed, so there is no interval. Connecting takes two round trips, or more with TLS."""
    session, before = MqttSession(survey.config, "controller", lambda *_: None), time.perf_counter()
    try:
        await session.open([])
        survey.intervals.round_trip_seconds = (time.perf_counter() - before) / 2
    finally:
        await session.close()


async def _search(survey: Survey, unheard: list[Finding]) -> None:
    """Listens for a moment to all that shares its first level with a silent topic."""
    by_topic: dict[str, list[Finding]] = defaultdict(list)
    for each in unheard:
        by_topic[each.address.topic].append(each)
    topics: set[str] = set()

    def hear(topic: str, payload: bytes, retained: bool) -> None:
        if len(topics) < _TOPICS_SEARCHED:
            topics.add(topic)

    if by_topic:
        session = MqttSession(survey.config, "controller", hear)
        try:
            with contextlib.suppress(LinkError):  # a login may well be kept to its own topics
                await session.open(sorted({f"{topic.partition('/')[0]}/#" for topic in by_topic}))
                await asyncio.sleep(min(2 * survey.config.heartbeat_seconds, survey.patience_seconds))
        finally:
            await session.close()
    strangers = sorted(topics - {each.address.topic for each in survey.findings})
    for topic, findings in list(by_topic.items())[:_SEARCHES]:
        near = get_close_matches(topic, strangers)
        for each in findings:
            each.near_matches = near
