"""OPC UA: one subscription for the watched blocks, and plain reads and writes for the rest."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, TagType, Value
from twin.links.lifeline import Complaints, log, slots_first
from twin.links.link import OnBlock
from twin.links.opcua.addresses import Node, NodeMap
from twin.links.opcua.session import (
    IEC_NAMES,
    NO_SUCH_NODE,
    SESSION_SECONDS,
    VARIANT_TYPES,
    OpcUaSession,
    quality_of,
    read_value_id,
    value_of,
)
from twin.links.values import from_site, to_site

_EDGE_QUEUE = 16  # a bit can rise and fall between two publications; a counter loses nothing by skipping
_WRITE_HINTS = {
    "BadWriteNotSupported": "; try the other setting of write_timestamps",
    "BadUserAccessDenied": "; make it writable for this login",
    "BadNotWritable": "; make it writable for this login",
}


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
        self._latest: dict[Block, list[Value | None]] = {}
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
            values = tuple(self._decode(block, index, next(results)) for index in range(len(block.tags)))
            if None not in values:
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
            items = self._addresses.items()
            await self._types([(tag, node) for _, tag, node in items if self._addresses.is_bound(tag)])

    async def _types(self, tags: list[tuple[Tag, Node]]) -> list[str]:
        """The IEC name of each node's type. Its value tells, since vendors derive data types of their own."""
        session = self._session
        nodes = [session.resolve(node) for _, node in tags]
        kinds = []
        for (tag, node), resolved, data in zip(tags, nodes, await session.read(nodes), strict=True):
            if quality_of(data) in NO_SUCH_NODE:
                raise await self._missing(tag, node)
            variant = data.Value or ua.Variant()
            kind = None if variant.is_array else IEC_NAMES.get(variant.VariantType)
            if variant.VariantType == ua.VariantType.Null:
                (declared,) = await session.read([resolved], AttributeIds.DataType)
                by_id = {f"i={each.value}": name for each, name in IEC_NAMES.items()}
                kind = by_id.get(value_of(declared).to_string()) if value_of(declared) else None
                kind = kind or node.type or tag.type.value
            if kind is None or (kind == "STRING") != (tag.type is TagType.TEXT):
                held = "an array" if variant.is_array else f"a {kind or variant.VariantType.name}"
                raise session.line.cut(f"{tag.name} is a {tag.type.value}, but {node} holds {held}")
            kinds.append(kind)
        return kinds

    async def _missing(self, tag: Tag, node: Node) -> LinkError:
        near = await self._session.near_matches(self._session.resolve(node))
        hint = f"; did you mean {' or '.join(near)}?" if near else ""
        return self._session.line.cut(f"the server has no variable {node} for {tag.name}{hint}")

    async def _subscribe(self, watched: Sequence[Block]) -> None:
        session, interval = self._session, self._config.interval_seconds
        self._latest = {block: [None] * len(block.tags) for block in watched}
        self._monitored = [(block, index) for block in watched for index in range(len(block.tags))]
        request: Any = ua.CreateSubscriptionParameters()
        request.RequestedPublishingInterval = 1000 * interval
        request.RequestedMaxKeepAliveCount = math.ceil(1 / interval)
        request.RequestedLifetimeCount = max(3, round(SESSION_SECONDS)) * request.RequestedMaxKeepAliveCount
        granted = await session.ask(session.services.create_subscription(request, self._on_publish))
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
            self._latest[block][index] = self._decode(block, index, change.Value)
        self._pass_on(handles)

    def _pass_on(self, handles: set[int]) -> None:
        assert self._on_block is not None
        for block in dict.fromkeys(self._monitored[handle][0] for handle in sorted(handles)):
            if None not in (values := self._latest[block]):
                self._on_block(block, tuple(values))
        handles.clear()

    def _decode(self, block: Block, index: int, data: ua.DataValue) -> Value | None:
        tag, node = block.tags[index], self._addresses.of(block)[index]
        try:
            if (quality := quality_of(data)) != "Good":
                raise ValueError(f"its quality is {quality}")
            raw = value_of(data)
            value = from_site(tag, "" if raw is None and tag.type is TagType.TEXT else raw, node.scale)
        except ValueError as error:
            self._complaints.make(tag.name, error)
            return None
        self._complaints.withdraw(tag.name)
        return value


class OpcUaLink(OpcUaReader):
    def __init__(self, addresses: NodeMap) -> None:
        super().__init__(addresses)
        self._kinds: dict[str, str] = {}

    async def write(self, writes: Sequence[Write]) -> None:
        # A server may carry out the parts of a request in any order, or only some of them, so heads wait
        # for their slots. All is encoded first: a value that does not fit must leave the PLC as it was.
        session = self._session
        stamp: Any = datetime.now(UTC) if self._config.write_timestamps else None
        parts = [
            [item for each in part for item in self._encode(each, stamp)] for part in slots_first(writes)
        ]
        for part in parts:
            for chunk in session.chunks("write", part):
                request = ua.WriteParameters([item for _, item in chunk])
                statuses = await session.ask(session.services.write(request))
                if len(statuses) != len(chunk):
                    raise session.line.cut(f"wrote {len(chunk)} values and got {len(statuses)} results")
                for (tag, item), status in zip(chunk, statuses, strict=True):
                    if not status.is_good():
                        cause = f"{status.name}{_WRITE_HINTS.get(status.name, '')}"
                        raise session.line.cut(
                            f"cannot write {tag.name} to {item.NodeId.to_string()}: {cause}"
                        )

    async def _inspect(self) -> None:
        """Also learn the types of the nodes that we write. Unbound slots of a ring are taken to be alike."""
        addresses = self._addresses
        samples: dict[str, tuple[Tag, Node]] = {}
        sample_of: dict[str, str] = {}
        for block in addresses.blocks:
            if block.writer is Side.CONTROLLER or self._config.tags:
                for tag, node in zip(block.tags, addresses.of(block), strict=True):
                    if (bound := addresses.is_bound(tag)) or block.writer is Side.CONTROLLER:
                        sample_of[tag.name] = tag.name if bound else tag.family
                        samples.setdefault(sample_of[tag.name], (tag, node))
        kinds = dict(zip(samples, await self._types(list(samples.values())), strict=True))
        self._kinds = {name: kinds[sample] for name, sample in sample_of.items()}

    def _encode(self, write: Write, stamp: Any) -> list[tuple[Tag, ua.WriteValue]]:
        block, values = write
        items = []
        attribute: Any = AttributeIds.Value
        columns = zip(block.tags, self._addresses.of(block), self._nodes(block), values, strict=True)
        for tag, node, resolved, value in columns:
            kind = self._kinds[tag.name]
            try:
                variant = ua.Variant(to_site(value, kind, node.scale), VARIANT_TYPES[kind])
            except ValueError as error:
                raise self._session.line.cut(f"cannot write {tag.name} to {node}: {error}") from None
            # Some servers refuse a status just as they refuse a timestamp.
            data = ua.DataValue(variant, StatusCode=None, SourceTimestamp=stamp)
            items.append((tag, ua.WriteValue(NodeId=resolved, AttributeId=attribute, Value=data)))
        return items
