"""The MQTT broker that the emulator brings along when its URL is on loopback and nothing listens there."""

import asyncio
import ipaddress
import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from twin.core.errors import LinkError
from twin.links import security
from twin.links.mqtt.config import MqttConfig

_START_SECONDS = 30.0
# The broker cannot be stopped from within, so it gets a process, which ends when our end of its stdin closes.
_PROGRAM = """
import logging, os, sys, threading
from iotcore.iotcore import IotCoreBroker
logging.disable()
threading.Thread(target=lambda: (sys.stdin.buffer.read(), os._exit(0)), daemon=True).start()
IotCoreBroker(config_path=sys.argv[1]).run_forever()
"""
_SETTINGS = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 1000
max_segment_size = 262144
max_segment_count = 4
[v4.1]
name = "emulator"
listen = {listen}
next_connection_delay_ms = 1
{tls}
[v4.1.connections]
connection_timeout_ms = 10000
max_payload_size = 1048576
max_inflight_count = 100
dynamic_filters = true
{login}
"""


class Broker:
    def __init__(self, config: MqttConfig) -> None:
        self._config = config
        self._process: subprocess.Popen[bytes] | None = None

    async def start_if_needed(self) -> None:
        config = self._config
        if (address := _loopback(config.host)) is None or await self._listening():
            return
        await self.stop()
        with tempfile.TemporaryDirectory() as private:  # the settings may hold the password
            self._process = process = _spawn(self._settings(address), Path(private, "broker.toml"))
            deadline = asyncio.get_running_loop().time() + _START_SECONDS
            while not await self._listening():
                if process.poll() is not None or asyncio.get_running_loop().time() > deadline:
                    await self.stop()
                    raise LinkError(f"{config.url}: the embedded broker cannot listen there")
                await asyncio.sleep(0.02)

    async def revive(self) -> None:
        """Start our own broker again if it has died. Someone else's port is left free for its return."""
        if self._process is not None and self._process.poll() is not None:
            await self.start_if_needed()

    async def stop(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            await asyncio.to_thread(process.communicate)

    async def _listening(self) -> bool:
        def knock() -> bool:
            try:
                socket.create_connection((self._config.host, self._config.port), timeout=0.5).close()
            except OSError:
                return False
            return True

        return await asyncio.to_thread(knock)

    def _settings(self, address: str) -> str:
        config, tls, login = self._config, "", ""
        if config.tls:
            certificate, key = security.Certificates(config).own("emulator")
            tls = f"tls = {{ certpath = {_quoted(certificate)}, keypath = {_quoted(key)} }}"
        if config.username is not None:
            login = f"auth = {{ {_quoted(config.username)} = {_quoted(security.password(config))} }}"
        return _SETTINGS.format(listen=_quoted(f"{address}:{config.port}"), tls=tls, login=login)


def _spawn(settings: str, path: Path) -> subprocess.Popen[bytes]:
    path.write_text(settings, encoding="utf-8")
    command = [sys.executable, "-P", "-c", _PROGRAM, str(path)]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def _loopback(host: str) -> str | None:
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        return None
    if not address.is_loopback:
        return None
    return f"[{address}]" if address.version == 6 else str(address)
