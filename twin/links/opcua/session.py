"""One OPC UA session: security, login, namespaces and the server's limits. It cannot write by itself."""

import asyncio
import contextlib
from collections.abc import Awaitable, Iterator, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from twin.core.errors import LinkError, LoginRefused, TwinError, suggest
from twin.links import security
from twin.links.lifeline import Lifeline, silence
from twin.links.opcua.addresses import Node
from twin.links.opcua.config import OpcUaConfig
from twin.links.opcua.services import Services

T = TypeVar("T")

IEC_NAMES = {
    ua.VariantType.Boolean: "BOOL",
    ua.VariantType.SByte: "SINT",
    ua.VariantType.Byte: "USINT",
    ua.VariantType.Int16: "INT",
    ua.VariantType.UInt16: "UINT",
    ua.VariantType.Int32: "DINT",
    ua.VariantType.UInt32: "UDINT",
    ua.VariantType.Int64: "LINT",
    ua.VariantType.UInt64: "ULINT",
    ua.VariantType.Float: "REAL",
    ua.VariantType.Double: "LREAL",
    ua.VariantType.String: "STRING",
}
VARIANT_TYPES = {name: variant for variant, name in IEC_NAMES.items()} | {
    "BYTE": ua.VariantType.Byte,
    "S7STRING": ua.VariantType.ByteString,
}
LIMIT_NODES = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "monitor": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
    "browse": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
}
NO_SUCH_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")
SESSION_SECONDS = 10.0  # PLCs allow few sessions, so one that was cut off must not linger

_MAX_NODES = 500  # keeps each request short enough for the event loops at both ends
_BROWSE_LIMIT = 3000
_TIMEOUT_SECONDS = 3600  # the lifeline keeps the real deadlines
_SIGN_OFF_SECONDS = 0.2
_RENEW_AT_SHARE = 0.75  # of the secure channel's lifetime
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def node_id(identifier: Any, namespace: Any = 0) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)


class OpcUaSession:
    """A fresh client for each connection, without asyncua's own reconnection, which can loop or hang."""

    def __init__(self, config: OpcUaConfig) -> None:
        silence("asyncua")
        self.line = Lifeline(config)
        self._config = config
        self._client = Client(f"opc.tcp://{_authority(config)}", timeout=_TIMEOUT_SECONDS)
        self._client.name = self._client.description = "warehouse-twin"
        self._client.application_uri = "urn:warehouse-twin:controller"
        self._client.session_timeout = round(1000 * max(SESSION_SECONDS, 3 * config.interval_seconds))
        self.services = self._client.uaclient
        self.services.session = Services(self.services, _TIMEOUT_SECONDS)
        self._namespaces: list[str] = []
        self._limits = dict.fromkeys(LIMIT_NODES, 1)
        self._logged_in = False

    async def open(self) -> None:
        config, client = self._config, self._client
        secret = security.password(config)
        patience = 10 * config.timeout_seconds  # a PLC takes seconds over RSA
        if config.security != "none":
            await self._secure()
        await self._greet()
        assert self.services.protocol is not None
        await self.ask(client.open_secure_channel(), patience)
        await self.ask(client.create_session(), patience)
        await self.ask(client.activate_session(config.username, secret), patience)
        self.services.protocol.on_connection_lost = self._on_lost
        self._logged_in = True
        self.line.keep(self._renew_channel())

        (namespaces,) = await self.read([node_id(ObjectIds.Server_NamespaceArray)])
        self._namespaces = list(value_of(namespaces) or ())
        for service, limit in LIMIT_NODES.items():
            (stated,) = await self.read([node_id(limit)])
            self._limits[service] = min(value_of(stated) or _MAX_NODES, _MAX_NODES)

    async def close(self) -> None:
        protocol = self.services.protocol
        transport = protocol.transport if protocol else None
        try:
            await self.line.end()
            with contextlib.suppress(Exception):
                await Lifeline(self._config).answer(self._sign_off(), _SIGN_OFF_SECONDS)
        finally:
            if transport is not None:
                transport.abort()
        await asyncio.sleep(0)  # lets asyncua's publishing task end

    async def _sign_off(self) -> None:
        """A courtesy: it frees one of the PLC's few sessions."""
        await self.services.close_session(True)
        await self.services.close_secure_channel()

    async def ask(self, request: Awaitable[T], seconds: float | None = None) -> T:
        try:
            return await self.line.answer(request, seconds)
        except TwinError:
            raise
        except UaStatusCodeError as error:
            raise self._refused(ua.StatusCode(error.code).name) from None
        except Exception as error:  # asyncua lets anything out when a peer talks nonsense
            cause = str(error) or type(error).__name__
            if "No matching endpoints" in cause:
                cause = f"the server does not offer security = {self._config.security!r}"
            raise self.line.cut(cause) from None

    def chunks(self, service: str, items: Sequence[T]) -> Iterator[list[T]]:
        """``items`` in parts that the server accepts in one request."""
        size = self._limits[service]
        return (list(items[start : start + size]) for start in range(0, len(items), size))

    def resolve(self, node: Node) -> ua.NodeId:
        if isinstance(node.namespace, int):
            return node_id(node.key, node.namespace)
        if node.namespace not in self._namespaces:
            hint = suggest(node.namespace, self._namespaces)
            raise self.line.cut(f"the server has no namespace {node.namespace}; bind its tags, or {hint}")
        return node_id(node.key, self._namespaces.index(node.namespace))

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: AttributeIds = AttributeIds.Value,
        element: int | None = None,
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        for chunk in self.chunks("read", nodes):
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither)
            request.NodesToRead = [read_value_id(node, attribute, element) for node in chunk]
            results += await self.ask(self.services.read(request))
        if len(results) != len(nodes):
            raise self.line.cut(f"asked for {len(nodes)} values and got {len(results)}")
        return results

    async def near_matches(self, node: ua.NodeId) -> list[str]:
        """The ids most like ``node`` among the first few thousand variables under Objects."""
        seen = {node_id(ObjectIds.Server)}
        level, variables = [node_id(ObjectIds.ObjectsFolder)], []
        while level and len(seen) < _BROWSE_LIMIT:
            parents, level = level[:_BROWSE_LIMIT], []
            for chunk in self.chunks("browse", parents):
                for child in await self._children(chunk):
                    found = node_id(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                    if found not in seen and len(seen) < _BROWSE_LIMIT:
                        seen.add(found)
                        level.append(found)
                        if child.NodeClass == ua.NodeClass.Variable:
                            variables.append(found.to_string())
        return await asyncio.to_thread(get_close_matches, node.to_string(), variables, 3)

    async def source_of(self, node: ua.NodeId, reference: int) -> ua.NodeId | None:
        """The node that refers to this one in the given way, such as a type's supertype."""
        each = ua.BrowseDescription(
            node, ua.BrowseDirection.Inverse, node_id(reference), ResultMask=ua.UInt32(63)
        )
        results = await self.ask(self.services.browse(ua.BrowseParameters(NodesToBrowse=[each])))
        found = (source.NodeId for result in results for source in result.References or ())
        return next((node_id(source.Identifier, source.NamespaceIndex) for source in found), None)

    async def keep_alive(self) -> None:
        """For a subscription that is too slow to keep the session from timing out."""
        while True:
            await asyncio.sleep(SESSION_SECONDS / 3)
            await self.read([node_id(ObjectIds.Server_ServerStatus_State)])

    async def _children(self, parents: list[ua.NodeId]) -> list[ua.ReferenceDescription]:
        request = ua.BrowseParameters()
        for parent in parents:
            each = ua.BrowseDescription(NodeId=parent, IncludeSubtypes=True, ResultMask=ua.UInt32(63))
            each.ReferenceTypeId = node_id(ObjectIds.HierarchicalReferences)
            request.NodesToBrowse.append(each)
        results = await self.ask(self.services.browse(request))
        return [child for result in results for child in result.References or ()]

    async def _greet(self) -> None:
        async def greet() -> None:
            await self._client.connect_socket()
            await self._client.send_hello()

        await self.ask(greet(), self._config.timeout_seconds)

    async def _secure(self) -> None:
        """Fetch the server's certificate in the clear, and go on only if it is on the trust list."""
        client, certificates = self._client, security.Certificates(self._config)
        policy = getattr(security_policies, f"SecurityPolicy{self._config.security}")
        mode = ua.MessageSecurityMode.SignAndEncrypt
        own, key = await asyncio.to_thread(certificates.own, "controller")
        client.application_uri = certificates.application_uri("controller")

        async def discover() -> bytes:
            await client.open_secure_channel()
            endpoints = await client.get_endpoints()
            await client.close_secure_channel()
            client.disconnect_socket()
            await asyncio.sleep(0)  # let the old socket report its end before there is a new one
            chain = Client.find_endpoint(endpoints, mode, policy.URI).ServerCertificate or b""
            return chain[: int.from_bytes(chain[2:4]) + 4]  # the first of a chain, by its DER length

        await self._greet()
        theirs = await self.ask(discover())
        if objection := certificates.objection(theirs):
            raise self.line.cut(f"the server's certificate {objection}")
        await self.ask(client.set_security(policy, own, CertProperties(key, "pem"), None, theirs, mode))

    def _refused(self, status: str) -> LinkError:
        config, cut = self._config, self.line.cut
        if not self._logged_in and status in _LOGIN_REFUSALS:
            step = "check username and password" if config.username else "set username and password_env"
            return cut(f"the server refused the login ({status}); {step}", LoginRefused)
        if config.certificates and (
            status.startswith("BadCertificate") or status == "BadSecurityChecksFailed"
        ):
            own = config.certificates / "controller.pem"
            return cut(f"the server refused our certificate ({status}); add {own} to its trust list")
        if status.startswith("BadSecurity"):
            return cut(f"the server refused security = {config.security!r} ({status})")
        return cut(f"the server answered {status}")

    def _on_lost(self, _: Exception | None) -> None:
        self.line.cut("the connection was lost")

    async def _renew_channel(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_AT_SHARE * self._client.secure_channel_timeout / 1000)
            await self.ask(self._client.open_secure_channel(renew=True), 10 * self._config.timeout_seconds)
            self.services.revolve_security_token()


def _authority(config: OpcUaConfig) -> str:
    """The URL after its scheme, with the port filled in, which asyncua needs."""
    host = f"[{config.host}]" if ":" in config.host else config.host
    _, slash, path = config.url.removeprefix("opc.tcp://").partition("/")
    return f"{host}:{config.port}{slash}{path}"


@lru_cache(4096)  # the same slots are read again and again
def read_value_id(
    node: ua.NodeId, attribute: Any = AttributeIds.Value, element: int | None = None
) -> ua.ReadValueId:
    index_range: Any = None if element is None else str(element)
    return ua.ReadValueId(NodeId=node, AttributeId=attribute, IndexRange=index_range)


def value_of(data: ua.DataValue) -> Any:
    return None if data.Value is None else data.Value.Value


def quality_of(data: ua.DataValue) -> str:
    """ "Good", or the name of the status. Uncertain values are no better than bad ones."""
    status = data.StatusCode
    return "Good" if status is None or not status.value >> 30 else status.name
