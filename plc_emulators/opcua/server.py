"""Serves the tags as variables, with the habits that the plant file asks for."""

import asyncio
import hmac
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService, AttributeValue
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.server import Server
from asyncua.server.subscription_service import SubscriptionService
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from cryptography.hazmat.primitives.serialization import Encoding

from plc_emulators.opcua.compound import Compound
from plc_emulators.opcua.requests import prepare_to_listen
from plc_emulators.opcua.space import Tree, building, standard_server
from twin.core.errors import InputError, LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, Value
from twin.links import security
from twin.links.lifeline import Complaints, in_words, silence
from twin.links.link import OnBlock
from twin.links.opcua.addresses import NAMESPACE, Node, NodeMap
from twin.links.opcua.config import OpcUaConfig, OpcUaVendor
from twin.links.opcua.parts import Part
from twin.links.opcua.session import LIMIT_NODES, VARIANT_TYPES, node_id, quality_of
from twin.links.opcua.variables import Variable
from twin.links.values import Conversion

_SIGNED = {"UINT": "DINT", "UDINT": "LINT"}
_BLANKS = {"BOOL": False, "REAL": 0.0, "LREAL": 0.0, "STRING": "", "S7STRING": bytes(2)}
_VALUE = AttributeIds.Value
_GOOD = ua.StatusCode()
_BITS = ua.Variant(False), ua.Variant(True)
_MOST_CONNECTIONS = 1000  # as asyncua has it


class _Sample(ua.DataValue):
    """A value that nobody alters. Copying it for each subscriber would take a quarter of asyncua's time."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


async def _show(holder: AttributeValue, variant: ua.Variant | None, now: Any) -> None:
    """Without asyncua's look-up and checks: the node is ours, and the type is right."""
    sample = holder.value = _Sample(variant, _GOOD, now, now)
    for handle, tell in holder.datachange_callbacks.items():
        await tell(handle, sample)


class OpcUaServer:
    def __init__(self, addresses: NodeMap) -> None:
        silence("asyncua")
        self._addresses = addresses
        self._config = addresses.config
        self._complaints = Complaints(self._config)
        self._server: Server | None = None
        self._on_block: OnBlock
        self._nodes: dict[Block, list[ua.NodeId]] = {block: [] for block in addresses.blocks}
        self._holders: dict[Block, list[AttributeValue]] = {}
        self._values = {block: list(block.zeros) for block in addresses.blocks}
        self._writable: dict[ua.NodeId, list[tuple[Block, int]]] = {}
        self._compounds: dict[ua.NodeId, Compound] = {}
        self._parts: dict[tuple[Block, int], Part] = {}

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        self._on_block = on_block
        try:
            if self._server is None:
                self._server = await self._build()
            assert self._server.bserver is not None
            self._server.iserver.max_connections = _MOST_CONNECTIONS
            await self._server.bserver.start()
        except OSError as error:
            raise LinkError(f"{self._config.url}: cannot listen: {in_words(error)}") from None
        on_fresh()

    async def publish(self, writes: Sequence[Write]) -> None:
        if self._server is None:
            return
        now: Any = datetime.now(UTC)
        for block, values in writes:
            held, conversions = self._values[block], self._addresses.conversions(block)
            try:
                changes = [
                    (index, self._variant(conversions[index], value))
                    for index, value in enumerate(values)
                    if value != held[index]
                ]
            except ValueError as error:
                self._complaints.make(block.name, error)
                continue
            held[:] = values
            holders = self._holders[block]
            wholes = {holders[index]: self._whole(block, index, variant) for index, variant in changes}
            for holder, variant in wholes.items():
                await _show(holder, variant, now)

    def was_read(self) -> bool:
        service = self._server.iserver.subscription_service if self._server else None
        return isinstance(service, _Subscriptions) and service.monitored

    async def stop(self) -> None:
        """Sessions and subscriptions end with the connections, as they do when a PLC's server restarts."""
        if self._server is not None and self._server.bserver is not None:
            # asyncua listens on while it stops, and would wait for ever for a client that came meanwhile.
            self._server.iserver.max_connections = 0
            for transport in list(self._server.iserver.asyncio_transports):
                transport.abort()
            sessions = [each.processor.session for each in self._server.bserver.clients if each.processor]
            await self._server.bserver.stop()
            for session in filter(None, sessions):
                await session.close_session()
            subscriptions = self._server.iserver.subscription_service
            await subscriptions.delete_subscriptions(list(subscriptions.subscriptions))

    async def _build(self) -> Server:
        config, vendor = self._config, self._config.emulator
        server = await standard_server()
        inner = server.iserver
        server.set_endpoint(config.url)
        server.socket_address = config.host, config.port
        server.set_server_name("warehouse-twin PLC emulator")
        server.disable_clock()
        clock = node_id(ObjectIds.Server_ServerStatus_CurrentTime)
        inner.set_attribute_value_callback(clock, lambda *_: ua.DataValue(ua.Variant(datetime.now(UTC))))
        await _secure(server, config)
        for limit in LIMIT_NODES.values():
            await server.get_node(limit).write_value(vendor.max_nodes, ua.VariantType.UInt32)
        with building(sum(len(block.tags) for block in self._addresses.blocks)):
            await self._add_tags(server)
        inner.attribute_service = _Attributes(server, vendor, self._write)
        inner.subscription_service = _Subscriptions(server, vendor)
        await prepare_to_listen(server)
        return server

    async def _add_tags(self, server: Server) -> None:
        named = dict.fromkeys([NAMESPACE, *(node.namespace for _, _, node in self._addresses.items())])
        taken = max((each for each in named if isinstance(each, int)), default=1)
        spares = max(taken - 1, 0) + self._config.emulator.namespace_shift
        uris = await server.get_namespace_array()
        uris += [f"{NAMESPACE}:spare:{number}" for number in range(spares)]
        uris += [each for each in named if isinstance(each, str) and each not in uris]
        await server.nodes.namespace_array.write_value(uris)
        indexes = {each: each if isinstance(each, int) else uris.index(each) for each in named}
        tree = Tree(server.iserver.aspace, indexes[NAMESPACE])
        places: dict[ua.NodeId, list[tuple[Block, int]]] = {}
        for block, tag, node in self._addresses.items():
            resolved = node_id(node.key, indexes[node.namespace])
            if resolved.NamespaceIndex == 0 and resolved in server.iserver.aspace:
                raise InputError(f"{tag.name} is bound to {node}, which is one of the standard's own nodes")
            places.setdefault(resolved, []).append(place := (block, len(self._nodes[block])))
            if block.writer is Side.CONTROLLER:
                self._writable.setdefault(resolved, []).append(place)
            self._nodes[block].append(resolved)
        for resolved, own in places.items():
            block, index = own[0]
            tag, node = block.tags[index], self._addresses.of(block)[index]
            if node.path or node.element is not None:
                value, kind = await self._add_compound(server, resolved, own, indexes[NAMESPACE])
                tree.add(tag.name, resolved, value, "", resolved in self._writable, kind)
            else:
                tree.add(tag.name, resolved, self._blank(tag, node), tag.meaning, resolved in self._writable)
        for block, nodes in self._nodes.items():
            self._holders[block] = [server.iserver.aspace[each].attributes[_VALUE] for each in nodes]

    async def _add_compound(
        self, server: Server, resolved: ua.NodeId, places: list[tuple[Block, int]], namespace: int
    ) -> tuple[ua.Variant, ua.NodeId]:
        compound = self._compounds[resolved] = Compound()
        bound = {
            (block, index): (block.tags[index], self._addresses.of(block)[index]) for block, index in places
        }
        for tag, node in bound.values():
            try:
                compound.add(node, self._blank(tag, node))
            except ValueError as error:
                raise InputError(f"the emulator cannot serve {tag.name} at {node}: {error}") from None
        for place, (tag, node) in bound.items():
            self._parts[place] = compound.part(node, self._blank(tag, node).VariantType)
        kind = await compound.declare(server, namespace, f"Structure{len(self._compounds)}")
        return compound.value, kind

    def _whole(self, block: Block, index: int, variant: ua.Variant) -> ua.Variant:
        """What the tag's node holds once the tag has this value."""
        if not self._parts or (part := self._parts.get((block, index))) is None:
            return variant
        compound = self._compounds[self._nodes[block][index]]
        compound.value = part.put(compound.value, variant)
        return compound.value

    def _kind(self, tag: Tag, bound: str | None) -> str:
        own = tag.type.value
        return bound or (_SIGNED.get(own, own) if self._config.emulator.signed_types else own)

    def _blank(self, tag: Tag, node: Node) -> ua.Variant:
        kind = self._kind(tag, node.type)
        return ua.Variant(_BLANKS.get(kind, 0), VARIANT_TYPES[kind])

    def _variant(self, conversion: Conversion, value: Value) -> ua.Variant:
        if conversion.kind == "BOOL":
            return _BITS[bool(conversion.write(value))]
        kind = conversion.kind = self._kind(conversion.tag, conversion.kind)
        return Variable(VARIANT_TYPES[kind]).variant(conversion, conversion.write(value))

    async def _write(self, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
        assert self._server is not None
        statuses: list[ua.StatusCode] = []
        spoilt: set[Block] = set()
        written: dict[Block, None] = {}
        now: Any = datetime.now(UTC)
        for item in items:
            status = self._take(item)
            statuses.append(ua.StatusCode(getattr(StatusCodes, status)))
            blocks = [block for block, _ in self._writable.get(item.NodeId, ())]
            if status != "Good":
                self._complaints.make(f"a write to {item.NodeId.to_string():.200}", status)
                spoilt.update(blocks)
            else:
                written.update(dict.fromkeys(blocks))
                compound = self._compounds.get(item.NodeId) if self._compounds else None
                variant = item.Value.Value if compound is None else compound.value
                await _show(self._server.iserver.aspace[item.NodeId].attributes[_VALUE], variant, now)
        for block in sorted(written, key=lambda block: block.watched):  # a structure may hold both
            if block not in spoilt:
                self._on_block(block, tuple(self._values[block]))
        return statuses

    def _take(self, item: ua.WriteValue) -> str:
        """Store a value if it is in order, and name the status."""
        assert self._server is not None
        if item.NodeId not in self._writable or item.AttributeId != _VALUE:
            return "BadNotWritable" if item.NodeId in self._server.iserver.aspace else "BadNodeIdUnknown"
        data, variant = item.Value, item.Value.Value
        stamped = data.SourceTimestamp is not None or data.ServerTimestamp is not None
        unwelcome = self._config.emulator.timestamps == ("refuse" if stamped else "require")
        if unwelcome or item.IndexRange or quality_of(data) != "Good":
            return "BadWriteNotSupported"
        taken = []
        for block, index in self._writable[item.NodeId]:
            tag, node = block.tags[index], self._addresses.of(block)[index]
            part = self._parts.get((block, index)) if self._parts else None
            kind = VARIANT_TYPES[self._kind(tag, node.type)]
            carrier = kind if part is None else self._compounds[item.NodeId].value.VariantType
            if variant is None or variant.VariantType != carrier or (part is None and variant.is_array):
                return "BadTypeMismatch"
            conversion, held = (
                self._addresses.conversions(block)[index],
                Variable(kind, None, part).held(variant),
            )
            try:
                value = conversion.read(held)
                if isinstance(value, str):
                    conversion.write(value)  # a PLC's string has its length
            except ValueError:
                return "BadOutOfRange"
            taken.append((block, index, value, None if part is None else ua.Variant(held, kind)))
        for block, index, value, member in taken:
            self._values[block][index] = value
            if member is not None:
                self._whole(block, index, member)
        return "Good"


def _check_count(items: Sequence[object], vendor: OpcUaVendor) -> None:
    if len(items) > vendor.max_nodes:
        raise ServiceError(StatusCodes.BadTooManyOperations)


class _Attributes(AttributeService):
    def __init__(
        self, server: Server, vendor: OpcUaVendor, write: Callable[[list[ua.WriteValue]], Any]
    ) -> None:
        super().__init__(server.iserver.aspace)
        self._vendor, self._write = vendor, write

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _check_count(params.NodesToRead, self._vendor)
        return super().read(params)

    async def write(self, params: ua.WriteParameters, user: User | None = None) -> list[ua.StatusCode]:
        if user is None or user.role is UserRole.Admin:  # the server itself; no login gets this role
            return await super().write(params)
        _check_count(params.NodesToWrite, self._vendor)
        statuses: list[ua.StatusCode] = await self._write(params.NodesToWrite)
        return statuses


class _Items(MonitoredItemService):
    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        """A short way for the usual case: hundreds of eyes may change at one moment."""
        item = self._monitored_items[number := self._monitored_datachange[handle]]
        seen = item.mvalue
        usual = type(value) is _Sample and item.mode is ua.MonitoringMode.Reporting
        if error or item.filter or not usual or (old := seen.current_dvalue) is None:
            await super().datachange_callback(handle, value, error)
            return
        seen.old_dvalue, seen.current_dvalue = old, value
        if (old.Value, old.StatusCode) != (value.Value, value.StatusCode):
            client_handle: Any = item.client_handle
            change = ua.MonitoredItemNotification(client_handle, value)
            await self.isub.enqueue_datachange_event(number, change, item.queue_size)


class _Subscriptions(SubscriptionService):
    def __init__(self, server: Server, vendor: OpcUaVendor) -> None:
        super().__init__(server.iserver.aspace, server.iserver)
        self._vendor = vendor
        self.monitored = False

    async def create_subscription(
        self, params: Any, *args: Any, **kwargs: Any
    ) -> ua.CreateSubscriptionResult:
        least_ms = max(1.0, 1000 * self._vendor.min_interval_seconds)
        params.RequestedPublishingInterval = max(least_ms, params.RequestedPublishingInterval)
        made = await super().create_subscription(params, *args, **kwargs)
        subscription = self.subscriptions[made.SubscriptionId]
        subscription.monitored_item_srv = _Items(subscription, self.aspace)
        if seconds := self._vendor.subscription_seconds:
            asyncio.get_running_loop().call_later(seconds, self._drop, made.SubscriptionId)
        return made

    def _drop(self, number: int) -> None:
        self._dropping = asyncio.ensure_future(self.delete_subscriptions([number]))

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        _check_count(params.ItemsToCreate, self._vendor)
        self.monitored = True
        return await super().create_monitored_items(params)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        """asyncua answers with an empty message here, and clients then ask for ever."""
        if params.SubscriptionId not in self.subscriptions:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        if not (message := super().republish(params)).NotificationData:
            raise ServiceError(StatusCodes.BadMessageNotAvailable)
        return message


async def _secure(server: Server, config: OpcUaConfig) -> None:
    policy = "NoSecurity" if config.security == "none" else f"{config.security}_SignAndEncrypt"
    server.set_security_policy([ua.SecurityPolicyType[policy]])
    server.set_identity_tokens([ua.UserNameIdentityToken if config.username else ua.AnonymousIdentityToken])
    server.iserver.set_user_manager(_Door(config))
    uri = "urn:warehouse-twin:emulator"
    if config.security != "none":
        certificates = security.Certificates(config)
        certificate, key = certificates.own("emulator")
        await server.load_certificate(certificate)
        await server.load_private_key(key, format="pem")
        uri = certificates.application_uri("emulator")
    await server.set_application_uri(uri)


class _Door(UserManager):
    """Judges the certificate too, since asyncua opens sessions on the channel meant for discovery."""

    def __init__(self, config: OpcUaConfig) -> None:
        self._config = config
        self._password = security.password(config)
        self._complaints = Complaints(config)

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        if self._config.security != "none":
            if not certificate:
                raise ServiceError(StatusCodes.BadSecurityPolicyRejected)
            if objection := self._objection(certificate):
                self._complaints.make("a client", f"its certificate {objection}")
                raise ServiceError(StatusCodes.BadCertificateUntrusted)
        if self._password is not None:
            right = hmac.compare_digest((password or "").encode(), self._password.encode())
            if not right or username != self._config.username:
                self._complaints.make("a client", "wrong username or password")
                return None
        return User(role=UserRole.User)

    def _objection(self, der: bytes) -> str | None:
        certificates = security.Certificates(self._config)
        neighbour = certificates.folder / "controller.pem"  # whoever shares our folder could trust itself
        if neighbour.exists() and security.load(neighbour)[0].public_bytes(Encoding.DER) == der:
            return None
        return certificates.objection(der)
