"""A TCP proxy on loopback that can cut, stall and restore a link, and record what crosses it."""

import asyncio
import contextlib
import socket
import threading
from dataclasses import dataclass, field

from twin.runtime.live.emulator_process import free_ports


def free_port():
    return free_ports(1)[0]


@dataclass
class Conversation:
    """The bytes of one connection."""

    to_server: bytearray = field(default_factory=bytearray)
    to_client: bytearray = field(default_factory=bytearray)


class Proxy:
    """``with Proxy(port) as proxy`` listens at ``proxy.port``. It has a thread, so any test can use it."""

    def __init__(self, target_port, record=False):
        self.conversations = []
        self._target_port, self._record = target_port, record
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._flowing = asyncio.Event()
        self._refusing = False
        self._writers, self._handlers = set(), set()

    def __enter__(self):
        self._thread.start()
        self._server = self._run(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]
        self.restore()
        return self

    def __exit__(self, *_):
        self._run(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self):
        """Drop every connection with the bytes under way, and each new one."""
        self._run(self._set(refusing=True, flowing=True))

    def stall(self):
        """Keep connections open and accept new ones, but hold all bytes back until ``restore``."""
        self._run(self._set(refusing=False, flowing=False))

    def restore(self):
        self._run(self._set(refusing=False, flowing=True))

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _set(self, refusing, flowing):
        self._refusing = refusing
        if refusing:
            for writer in self._writers:
                writer.transport.abort()
        (self._flowing.set if flowing else self._flowing.clear)()

    async def _close(self):
        self._server.close()
        await self._set(refusing=True, flowing=True)
        await asyncio.gather(*self._handlers)

    async def _serve(self, from_client, to_client):
        conversation, writers = Conversation(), [to_client]
        self._handlers.add(asyncio.current_task())
        self._writers.add(to_client)
        with contextlib.suppress(OSError):
            if not self._refusing:
                from_server, to_server = await asyncio.open_connection("127.0.0.1", self._target_port)
                writers.append(to_server)
                self._writers.add(to_server)
                self.conversations.append(conversation)
                await asyncio.gather(
                    self._pump(from_client, to_server, conversation.to_server),
                    self._pump(from_server, to_client, conversation.to_client),
                )
        for writer in writers:
            writer.transport.abort()
            self._writers.discard(writer)
        self._handlers.discard(asyncio.current_task())

    async def _pump(self, reader, writer, record):
        with contextlib.suppress(OSError):
            while data := await reader.read(65536):
                await self._flowing.wait()
                if self._record:
                    record += data
                writer.write(data)
                await writer.drain()
                if hasattr(socket, "TCP_QUICKACK"):  # as our own MQTT client does
                    for each in self._writers:
                        if not each.is_closing():
                            each.get_extra_info("socket").setsockopt(
                                socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1
                            )
        await self._flowing.wait()  # a stalled link does not pass on that one end has gone
        writer.close()
