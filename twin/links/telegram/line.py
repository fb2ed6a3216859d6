"""The socket under a station. Either end may listen, and only one peer is served at a time."""

import asyncio
import contextlib
import math
import socket
from collections.abc import Callable
from typing import cast

from twin.links.lifeline import in_words
from twin.links.telegram.station import Station

_TICKS = (
    4  # in the shortest wait. Time passes in ticks, so that a pause of our own is not held against the peer
)
_LONGEST_TICK_SECONDS = 0.25
_PROBES = 3


class Line:
    """``on_change`` gets None when a peer has come or is first heard, and the reason when it is lost."""

    def __init__(self, station: Station, on_change: Callable[[str | None], object]) -> None:
        self.peer: _Peer | None = None
        self.station, self._on_change = station, on_change
        waits = (station.config.heartbeat_seconds, station.life_seconds, station.config.repeat_seconds)
        self._tick_seconds = min(min(waits) / _TICKS, _LONGEST_TICK_SECONDS)
        self._loop = asyncio.get_running_loop()
        self._server: asyncio.Server | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._turn: asyncio.Handle | None = None
        self._closed = False

    async def listen(self) -> None:
        """Raises OSError."""
        config = self.station.config
        self._server = await self._loop.create_server(lambda: _Peer(self), config.host, config.port)

    async def dial(self) -> None:
        """Raises OSError."""
        config = self.station.config
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.host, config.host)
        await self._loop.create_connection(lambda: _Peer(self), host, config.port)

    def close(self) -> None:
        self._closed = True
        if self._server is not None:
            self._server.close()
        self._part()

    def speak(self) -> None:
        if (peer := self.peer) is None:
            return
        if not peer.congested:
            if data := self.station.output():
                peer.transport.write(data)
            if self.station.has_more(spoke=bool(data)):
                self.speak_soon()
        hold = peer.congested or self.station.crowded
        if hold == peer.transport.is_reading():
            (peer.transport.pause_reading if hold else peer.transport.resume_reading)()

    def speak_soon(self) -> None:
        """After the core has had its turn, so that an answer and its ack leave together."""
        if self._turn is None:
            self._turn = self._loop.call_soon(self._take_turn)

    def arrived(self, peer: "_Peer") -> None:
        """A newcomer replaces a quiet peer, which may be the same one before it restarted."""
        station = self.station
        lively = station.heard and station.quiet_seconds < station.config.silence_seconds
        if self._closed or (self.peer is not None and lively):
            peer.transport.abort()
            return
        self._part()
        self.peer = peer
        _keep_alive(peer.transport, station.config.silence_seconds)
        station.connect()
        self._timer = self._loop.call_later(self._tick_seconds, self._tick)
        self._on_change(None)
        self.speak_soon()

    def received(self, data: bytes) -> None:
        heard = self.station.heard
        self.station.receive(data)
        if self.station.heard and not heard:
            self._on_change(None)
        self.speak_soon()

    def lose(self, reason: str) -> None:
        self.station.disconnect()
        self._part()
        self._on_change(reason)

    def _take_turn(self) -> None:
        self._turn = None
        self.speak()

    def _tick(self) -> None:
        self._timer = self._loop.call_later(self._tick_seconds, self._tick)
        if reason := self.station.tick(self._tick_seconds):
            self.lose(reason)
        self.speak()

    def _part(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if (peer := self.peer) is not None:
            self.peer = None
            (peer.transport.abort if peer.transport.get_write_buffer_size() else peer.transport.close)()


class _Peer(asyncio.Protocol):
    def __init__(self, line: Line) -> None:
        self.transport: asyncio.Transport
        self.congested = False
        self._line = line

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._line.arrived(self)

    def data_received(self, data: bytes) -> None:
        if self._line.peer is self:
            self._line.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._line.peer is self:
            self._line.lose(in_words(exc) if isinstance(exc, OSError) else "the connection was lost")

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False
        self._line.speak_soon()


def _keep_alive(transport: asyncio.Transport, seconds: float) -> None:
    """In a layout without acks and life telegrams, only TCP can tell that the cable is out."""
    idle = min(math.ceil(seconds), 7200)
    options = {"TCP_KEEPIDLE": idle, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": _PROBES}
    options["TCP_USER_TIMEOUT"] = 1000 * (idle + _PROBES)
    plug = transport.get_extra_info("socket")
    with contextlib.suppress(OSError):
        plug.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in filter(lambda name: hasattr(socket, name), options):
            plug.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), options[name])
