"""OPC UA: one subscription for the watched blocks, and plain reads and writes for the rest."""

import asyncio
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, TagType
from twin.links.lifeline import Complaints, log, slots_first
from twin.links.link import OnBlock, Refused
from twin.links.opcua.addresses import Node, NodeMap
from twin.links.opcua.parts import Shapes
from twin.links.opcua.session import NO_SUCH_NODE, SESSION_SECONDS, OpcUaSession, quality_of, read_value_id
from twin.links.opcua.variables import Variable, variable_at

_EDGE_QUEUE = 16  # a bit can rise and fall between two publications; a counter loses nothing by skipping
_WRITE_HINTS = {
    "BadWriteNotSupported": "; try the other setting of write_timestamps",
    "BadUserAccessDenied": "; make it writable for this login",
    "BadNotWritable": "; make it writable for this login",
}
_BAD_VALUES = ("BadOutOfRange", "BadEncodingLimitsExceeded", "BadTypeMismatch")
_NO_RANGES = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadIndexRangeNoData")
_UNKNOWN = object()
_VALUE: Any = AttributeIds.Value


class OpcUaReader:
    """``revised_interval_seconds`` is the slower of publishing and sampling, as the server granted them."""

    def __init__(self, addresses: NodeMap) -> None:
        self._addresses = addresses
        self._config = addresses.config
        self.revised_interval_seconds = self._config.interval_seconds
        self._session = OpcUaSession(self._config)
        self._complaints = Complaints(self._config)
        self._ids: dict[Block, list[ua.NodeId]] = {}
        self._monitored: list[tuple[Block, int]] = []
        self._latest: dict[Block, list[object]] = {}
        self._variables: dict[str, Variable] = {}
        self._publications = 0
        self._on_block: OnBlock | None = None

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        self._on_block = on_block
        with self._session.line.opening():
            await self._session.open()
            await self._inspect()
            if watched:
                await self._subscribe(watched)

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        results = iter(await self._session.read([node for block in blocks for node in self._nodes(block)]))
        found = []
        for block in blocks:
            held = [self._held(block, index, next(results)) for index in range(len(block.tags))]
            if _UNKNOWN not in held and (values := self._addresses.from_site(block, held)) is not None:
                found.append((block, values))
        return found

    async def failed(self) -> str:
        return await self._session.line.failed()

    async def close(self) -> None:
        await self._session.close()

    def _nodes(self, block: Block) -> list[ua.NodeId]:
        if (nodes := self._ids.get(block)) is None:
            nodes = self._ids[block] = [self._session.resolve(node) for node in self._addresses.of(block)]
        return nodes

    async def _inspect(self) -> None:
        """A wrong binding should show now, and not when the first tote needs it."""
        if self._config.tags:
            await self._learn([place for place in self._places() if self._addresses.is_bound(place.tag)])

    def _places(self, writer: Side | None = None) -> list["_Place"]:
        blocks = (block for block in self._addresses.blocks if writer in (None, block.writer))
        return [_Place(block, index, tag) for block in blocks for index, tag in enumerate(block.tags)]

    async def _learn(self, places: list["_Place"]) -> None:
        session, shapes = self._session, Shapes(self._session)
        nodes = [self._addresses.of(block)[index] for block, index, _ in places]
        results = await session.read([session.resolve(node) for node in nodes])
        for (block, index, tag), node, data in zip(places, nodes, results, strict=True):
            if quality_of(data) in NO_SUCH_NODE:
                raise await self._missing(tag, node)
            conversion = self._addresses.conversions(block)[index]
            try:
                variable = await variable_at(shapes, node, conversion, data.Value or ua.Variant())
            except ValueError as error:
                raise session.line.cut(f"{tag.name} cannot be bound to {node}: {error}") from None
            self._variables[tag.name] = variable
            variable.teach(conversion)

    async def _missing(self, tag: Tag, node: Node) -> LinkError:
        near = await self._session.near_matches(self._session.resolve(node))
        hint = f"; did you mean {' or '.join(near)}?" if near else ""
        return self._session.line.cut(f"the server has no variable {node} for {tag.name}{hint}")

    async def _subscribe(self, watched: Sequence[Block]) -> None:
        session, interval = self._session, self._config.interval_seconds
        self._latest = {block: [_UNKNOWN] * len(block.tags) for block in watched}
        self._monitored = [(block, index) for block in watched for index in range(len(block.tags))]
        granted = await self._create_subscription(interval)
        if granted.RevisedPublishingInterval > 2000 * interval and granted.RevisedMaxKeepAliveCount > 1:
            # Keep-alives are counted in intervals, so they would now be too rare to show a loss in time.
            slower = await self._create_subscription(granted.RevisedPublishingInterval / 1000)
            await session.ask(session.services.delete_subscriptions([granted.SubscriptionId]))
            granted = slower
        revised_ms = granted.RevisedPublishingInterval
        if revised_ms * granted.RevisedMaxKeepAliveCount > 1000 * SESSION_SECONDS / 2:
            session.line.keep(session.keep_alive())
        for handles in session.chunks("monitor", range(len(self._monitored))):
            items = ua.CreateMonitoredItemsParameters(granted.SubscriptionId, ua.TimestampsToReturn.Neither)
            items.ItemsToCreate = [self._item(handle) for handle in handles]
            results = await session.ask(session.services.create_monitored_items(items))
            for handle, result in zip(handles, results, strict=False):
                block, index = self._monitored[handle]
                tag, node = block.tags[index], self._addresses.of(block)[index]
                if result.StatusCode.name in NO_SUCH_NODE:
                    raise await self._missing(tag, node)
                if not result.StatusCode.is_good():
                    raise session.line.cut(f"cannot watch {tag.name} at {node}: {result.StatusCode.name}")
                revised_ms = max(revised_ms, result.RevisedSamplingInterval)
        self.revised_interval_seconds = revised_ms / 1000
        self._warn_if_slow()
        keep_alive_ms = granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount
        session.line.keep(self._watch_publications(keep_alive_ms / 1000))

    async def _create_subscription(self, interval: float) -> ua.CreateSubscriptionResult:
        request: Any = ua.CreateSubscriptionParameters()
        request.RequestedPublishingInterval = 1000 * interval
        request.RequestedMaxKeepAliveCount = math.ceil(1 / interval)
        request.RequestedLifetimeCount = max(3, round(SESSION_SECONDS)) * request.RequestedMaxKeepAliveCount
        return await self._session.ask(self._session.services.create_subscription(request, self._on_publish))

    async def _watch_publications(self, keep_alive_seconds: float) -> None:
        """A server may drop the subscription and keep the session. Only its keep-alives then stop."""
        limit = 2 * keep_alive_seconds + max(self._config.timeout_seconds, self._config.watchdog_seconds / 2)
        quiet_looks = 0
        while quiet_looks < 4:  # counted in looks, so that a pause of our own is not held against the server
            before = self._publications
            await asyncio.sleep(limit / 4)
            quiet_looks = quiet_looks + 1 if self._publications == before else 0
        self._session.line.cut(
            f"the server has dropped the subscription: it published nothing for {limit:.1f} s"
        )

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest:
        block, index = self._monitored[handle]
        wishes: Any = ua.MonitoringParameters()
        wishes.ClientHandle = handle
        wishes.SamplingInterval = 1000 * self._config.interval_seconds
        wishes.QueueSize = _EDGE_QUEUE if block.tags[index].type is TagType.BOOL else 1
        wishes.DiscardOldest = True
        node = read_value_id(self._nodes(block)[index])
        return ua.MonitoredItemCreateRequest(node, ua.MonitoringMode.Reporting, wishes)

    def _warn_if_slow(self) -> None:
        asked, revised = self._config.interval_seconds, self.revised_interval_seconds
        deadline = self._addresses.deadline_seconds
        if revised > 1.01 * asked:
            text = f"the server revised the interval from {1000 * asked:g} ms to {1000 * revised:g} ms"
            if revised >= deadline:
                text += f", so the deadline of {1000 * deadline:g} ms for a decision cannot be met"
            log.warning("%s: %s", self._config.url, text)

    def _on_publish(self, result: ua.PublishResult) -> None:
        self._publications += 1
        try:
            for notice in result.NotificationMessage.NotificationData or ():
                if isinstance(notice, ua.StatusChangeNotification):
                    self._session.line.cut(f"the server ended the subscription: {notice.Status.name}")
                elif isinstance(notice, ua.DataChangeNotification) and self._session.line.reason is None:
                    self._take(notice.MonitoredItems or [])
        except Exception as error:  # asyncua would swallow it, and the link would seem healthy
            self._session.line.cut(repr(error))

    def _take(self, changes: list[ua.MonitoredItemNotification]) -> None:
        handles: set[int] = set()
        for change in changes:
            if change.ClientHandle in handles:
                self._pass_on(handles)
            handles.add(change.ClientHandle)
            block, index = self._monitored[change.ClientHandle]
            self._latest[block][index] = self._held(block, index, change.Value)
        self._pass_on(handles)

    def _pass_on(self, handles: set[int]) -> None:
        assert self._on_block is not None
        for block in dict.fromkeys(self._monitored[handle][0] for handle in sorted(handles)):
            held = self._latest[block]
            if _UNKNOWN not in held and (values := self._addresses.from_site(block, held)) is not None:
                self._on_block(block, values)
        handles.clear()

    def _held(self, block: Block, index: int, data: ua.DataValue) -> object:
        tag, troubles = block.tags[index], self._addresses.troubles
        if (quality := quality_of(data)) != "Good":
            self._complaints.make(tag.name, f"its quality is {quality}")
            if block.watched and quality != "BadWaitingForInitialData":
                troubles.stuck(
                    block.cell,
                    f"{tag.name} at {self._addresses.of(block)[index]}",
                    f"its quality is {quality}; check the server's own link to the PLC",
                )
            return _UNKNOWN
        if troubles.standing:
            troubles.mended(f"{tag.name} at {self._addresses.of(block)[index]}")
        self._complaints.withdraw(tag.name)
        whole = data.Value or ua.Variant()
        if (variable := self._variables.get(tag.name)) is not None:
            return variable.held(whole)
        return "" if whole.Value is None and tag.type is TagType.TEXT else whole.Value


class _Place(NamedTuple):
    block: Block
    position: int
    tag: Tag


class _Change(NamedTuple):
    place: _Place
    node: ua.NodeId
    value: ua.Variant
    element: int | None = None


class OpcUaLink(OpcUaReader):
    def __init__(self, addresses: NodeMap) -> None:
        super().__init__(addresses)
        self._taught: dict[Block, list[Variable]] = {}
        self._takes_ranges: dict[ua.NodeId, bool] = {}

    async def write(self, writes: Sequence[Write]) -> None:
        # A server may carry out the parts of a request in any order, or only some of them, so heads wait
        # for their slots. All is encoded first: a value that does not fit must leave the PLC as it was.
        for part in [
            [change for each in part for change in self._encode(*each)] for part in slots_first(writes)
        ]:
            while not await self._send(await self._assemble(part) if self._config.tags else part):
                pass

    async def _inspect(self) -> None:
        """Also learn the types of the nodes that we write. Unbound slots of a ring are taken to be alike."""
        await super()._inspect()
        samples: dict[str, _Place] = {}
        for place in self._places(Side.CONTROLLER):
            if not self._addresses.is_bound(place.tag):
                samples.setdefault(place.tag.family, place)
        await self._learn(list(samples.values()))
        self._variables |= {family: self._variables[place.tag.name] for family, place in samples.items()}

    def _encode(self, block: Block, values: tuple[Any, ...]) -> list[_Change]:
        conversions = self._addresses.conversions(block)
        if (variables := self._taught.get(block)) is None:
            known = self._variables
            variables = self._taught[block] = [known.get(tag.name) or known[tag.family] for tag in block.tags]
            for variable, conversion in zip(variables, conversions, strict=True):
                variable.teach(conversion)
        columns = zip(
            self._nodes(block), variables, conversions, self._addresses.to_site(block, values), strict=True
        )
        return [
            _Change(_Place(block, index, conversion.tag), node, variable.variant(conversion, value))
            for index, (node, variable, conversion, value) in enumerate(columns)
        ]

    async def _assemble(self, changes: list[_Change]) -> list[_Change]:
        """An element is written alone if the server can. Other parts are read, changed and put back."""
        alone: list[_Change] = []
        wholes: dict[ua.NodeId, _Change] = {}
        for change in changes:
            place, node, value, _ = change
            if (part := self._taught[place.block][place.position].part) is None:
                alone.append(change)
            elif part.element is not None and not part.path and await self._has_ranges(node, part.element):
                alone.append(_Change(place, node, ua.Variant([value.Value], value.VariantType), part.element))
            else:
                whole = wholes[node].value if node in wholes else (await self._session.read([node]))[0].Value
                try:
                    wholes[node] = _Change(place, node, part.put(whole or ua.Variant(), value))
                except ValueError as error:
                    raise Refused(place.block, f"cannot write {place.tag.name}: {error}") from None
        return [*alone, *wholes.values()]

    async def _has_ranges(self, node: ua.NodeId, element: int) -> bool:
        """Asked by reading: a server that ignores the range of a write would cut the array to one element."""
        if node not in self._takes_ranges:
            (data,) = await self._session.read([node], element=element)
            found = data.Value.Value if data.Value and quality_of(data) == "Good" else None
            self._takes_ranges[node] = isinstance(found, list) and len(found) == 1
        return self._takes_ranges[node]

    async def _send(self, changes: list[_Change]) -> bool:
        """False if they must be assembled anew."""
        session = self._session
        stamp: Any = datetime.now(UTC) if self._config.write_timestamps else None
        for chunk in session.chunks("write", changes):
            request = ua.WriteParameters([_write_value(change, stamp) for change in chunk])
            statuses = await session.ask(session.services.write(request))
            if len(statuses) != len(chunk):
                raise session.line.cut(f"wrote {len(chunk)} values and got {len(statuses)} results")
            for change, status in zip(chunk, statuses, strict=True):
                if status.value and not status.is_good():
                    if change.element is None or status.name not in _NO_RANGES:
                        raise self._refusal(change, status.name)
                    self._takes_ranges[change.node] = False
                    return False
        return True

    def _refusal(self, change: _Change, status: str) -> Refused:
        block, index, tag = change.place
        hint, text = _WRITE_HINTS.get(status, ""), change.value.Value
        if status in _BAD_VALUES and isinstance(text, str) and text:
            # A server does not say how long a string may be, until one is too long.
            self._addresses.shorten(tag, len(text.encode()) - 1)
            hint = "; if the PLC's string is shorter, set the key length"
        cause = f"cannot write {tag.name} to {self._addresses.of(block)[index]}: {status}{hint}"
        return Refused(block, cause, status in _BAD_VALUES)


def _write_value(change: _Change, stamp: Any) -> ua.WriteValue:
    index_range: Any = None if change.element is None else str(change.element)
    # Some servers refuse a status just as they refuse a timestamp.
    return ua.WriteValue(
        change.node, _VALUE, index_range, ua.DataValue(change.value, StatusCode=None, SourceTimestamp=stamp)
    )
