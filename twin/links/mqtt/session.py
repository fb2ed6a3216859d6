"""One connection to an MQTT broker: paho keeps the session, and asyncio owns the socket."""

import asyncio
import contextlib
import secrets
import socket
import ssl
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from twin.core.errors import LoginRefused
from twin.links import security
from twin.links.lifeline import Lifeline
from twin.links.mqtt import packets
from twin.links.mqtt.config import MqttConfig

OnMessage = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether the broker had retained it."""

_KEEP_ALIVE_SECONDS = 5
_FILTERS_PER_REQUEST = 8  # AWS IoT takes no more
_FILTERS_BY_NAME = 32  # AWS IoT allows a connection 50 in all
_RETAINED_SECONDS = 0.25  # within which retained messages follow a subscription
_LOGIN_REFUSALS = (134, 135)  # bad user name or password; not authorised
_UNSENT_LIMIT_BYTES = 16 * 2**20
_QUICK_ACK: int | None = getattr(socket, "TCP_QUICKACK", None)


class _Wire(asyncio.Protocol):
    """Looks like a socket to paho. Unlike paho's socket hooks, this works on Windows' default event loop."""

    def __init__(self, on_data: Callable[[], None], on_lost: Callable[[], None]) -> None:
        self.transport: asyncio.Transport | None = None
        self.received = bytearray()
        self._unsent = bytearray()
        self._on_data, self._on_lost = on_data, on_lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self.received += data
        self._on_data()
        self.flush()

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_lost()

    def flush(self) -> None:
        if self.transport is not None and not self.transport.is_closing():
            if self._unsent:
                self.transport.write(bytes(self._unsent))
            if _QUICK_ACK is not None:  # or a broker that uses Nagle's algorithm holds messages for 40 ms
                with contextlib.suppress(OSError):
                    self.transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        self._unsent.clear()

    def recv(self, size: int) -> bytes:
        if not self.received:
            raise BlockingIOError
        data = bytes(self.received[:size])
        del self.received[:size]
        return data

    def send(self, data: bytes) -> int:
        self._unsent += data
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The session closes the transport."""


class _Paho(Client):
    wire: _Wire

    def _create_socket(self) -> Any:
        return self.wire


class MqttSession:
    """A clean session with an id of its own and no will. All goes at QoS 0: the handshake repeats by itself,
    and a broker that queued commands for an absent PLC would deliver them stale.

    Under MQTT 3.1.1 a broker marks a message as retained only when it hands it out later. ``version_5`` has
    it marked also while we are connected.
    """

    def __init__(
        self,
        config: MqttConfig,
        role: security.Role,
        on_message: OnMessage,
        purpose: str = "probe",
        version_5: bool = False,
    ) -> None:
        self.line = Lifeline(config)
        self._config, self._role, self._on_message = config, role, on_message
        self._wire = _Wire(self._on_data, self._on_lost)
        self._answers: asyncio.Queue[Sequence[ReasonCode]] = asyncio.Queue()
        self._accepted = False
        self._version_5 = version_5
        self._by_name: list[str] = []
        # A broker throws out the older of two clients with one id: a probe must not unseat the controller.
        own_id = config.client_id and "-".join(filter(None, (config.client_id, purpose)))
        client_id = own_id or f"twin{secrets.token_hex(8)}"
        version = MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311
        self._options: Any = SubscribeOptions(retainAsPublished=True) if version_5 else 0
        self._paho = paho = _Paho(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        paho.wire = self._wire
        paho.on_connect = lambda _paho, _data, _flags, code, _properties: self._on_connect(code)
        paho.on_subscribe = lambda _paho, _data, _id, codes, _properties: self._answers.put_nowait(codes)
        paho.on_message = lambda _paho, _data, message: self._deliver(message)

    async def open(self, filters: Sequence[str]) -> None:
        config = self._config
        if config.username is not None:
            self._paho.username_pw_set(config.username, security.password(config))
        context = await asyncio.to_thread(security.tls_context, config, self._role) if config.tls else None
        await self.line.answer(self._connect(context), config.timeout_seconds * (3 if context else 1))
        self.line.keep(self._keep_alive())
        for batch in _batches(filters):
            for each, code in zip(batch, await self._subscribe(batch), strict=False):
                if code.is_failure:
                    raise self.line.cut(f"the broker does not let this login subscribe to {each}")

    @property
    def turned_away(self) -> bool:
        """Whether we reached the broker and it did not let us in."""
        return self._wire.transport is not None and not self._accepted

    async def fetch_retained(self, topics: Sequence[str]) -> None:
        """Subscribe to each topic by its name, for a broker that gives wildcards no retained messages."""
        for batch in _batches(topics):
            if len(self._by_name) + len(batch) > _FILTERS_BY_NAME:
                await asyncio.sleep(_RETAINED_SECONDS)
                for old in _batches(self._by_name):
                    self._paho.unsubscribe(list(old))
                self._by_name.clear()
            self._by_name += batch
            await self._subscribe(batch)

    async def _subscribe(self, filters: Sequence[str]) -> Sequence[ReasonCode]:
        self._paho.subscribe([(each, self._options) for each in filters])
        self._wire.flush()
        return await self.line.answer(self._answers.get())

    def publish(self, messages: Iterable[tuple[str, bytes]], retain: bool) -> None:
        self.line.check()
        for topic, payload in messages:
            self._wire.send(packets.publication(topic, payload, retain, self._version_5))
        self._wire.flush()
        if self._wire.transport and self._wire.transport.get_write_buffer_size() > _UNSENT_LIMIT_BYTES:
            raise self.line.cut("the broker has stopped reading")

    async def close(self) -> None:
        healthy = self._accepted and self.line.reason is None
        await self.line.end()
        if (transport := self._wire.transport) is not None:
            if healthy:
                self._paho.disconnect()
                self._wire.flush()
            transport.abort()

    async def _connect(self, context: ssl.SSLContext | None) -> None:
        config, loop = self._config, asyncio.get_running_loop()
        try:
            await loop.create_connection(lambda: self._wire, config.host, config.port, ssl=context)
        except ssl.SSLCertVerificationError as error:
            folder = (
                config.certificates / "trusted" if config.certificates else "the folder CERTIFICATES/trusted"
            )
            step = f"copy its certificate, or that of its authority, to {folder}"
            if "mismatch" in error.verify_message:
                step = "use the host name that it was issued for"
            cause = f"the broker's certificate is not trusted ({error.verify_message}); {step}"
            raise self.line.cut(cause) from None
        except ssl.SSLError as error:
            raise self.line.cut(f"TLS failed ({error.reason}); is this the broker's TLS port?") from None
        self._paho.connect(config.host, config.port, _KEEP_ALIVE_SECONDS)
        self._wire.flush()
        await self._answers.get()

    def _on_connect(self, code: ReasonCode) -> None:
        if code.value in _LOGIN_REFUSALS:
            self.line.cut(f"the broker refused the login ({code}); check username and password", LoginRefused)
        elif code.is_failure:
            self.line.cut(f"the broker refused the connection ({code})")
        else:
            self._accepted = True
            self._answers.put_nowait([code])

    def _on_data(self) -> None:
        try:
            while self._wire.received and self.line.reason is None:
                if self._accepted:
                    if (size := packets.whole_size(self._wire.received)) is None:
                        return
                    if not self._version_5 and packets.is_plain_publication(self._wire.received):
                        with contextlib.suppress(UnicodeDecodeError):
                            self._on_message(*packets.read_publication(self._wire.recv(size)))
                        continue
                if self._paho.loop_read():
                    self.line.cut("the peer does not speak MQTT")
        except Exception as error:  # asyncio would only log it
            self.line.cut(repr(error))

    def _deliver(self, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._on_message(message.topic, bytes(message.payload), message.retain)

    def _on_lost(self) -> None:
        hint = "the broker hung up at login; check username and password, and whether it wants mqtts://"
        self.line.cut("the connection was lost" if self._accepted else hint)

    async def _keep_alive(self) -> None:
        while not self._paho.loop_misc():
            self._wire.flush()
            await asyncio.sleep(1)
        self.line.cut("the broker has stopped answering")


def _batches(filters: Sequence[str]) -> list[Sequence[str]]:
    return [filters[at : at + _FILTERS_PER_REQUEST] for at in range(0, len(filters), _FILTERS_PER_REQUEST)]
