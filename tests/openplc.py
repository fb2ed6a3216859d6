"""MatIEC and OpenPLC v3, which are in no package registry. Without them tests skip, in CI too.

TWIN_OPENPLC names the ``webserver`` folder of an installed OpenPLC, which holds ``iec2c`` and ``lib``.
To be run too, it must listen on 127.0.0.1 alone, and take its control port from OPENPLC_CONTROL_PORT.
"""

import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

from tests.proxy import free_port


def installation():
    folder = Path(os.environ.get("TWIN_OPENPLC", ""))
    if not (folder / "iec2c").is_file():
        pytest.skip("TWIN_OPENPLC does not name the webserver folder of an installed OpenPLC")
    return folder.resolve()


def compile_with_matiec(source, folder):
    """With OpenPLC's own options. Returns the complaints."""
    (folder / "program.st").write_text(source)
    home = installation()
    command = [home / "iec2c", "-f", "-l", "-p", "-r", "-R", "-a", "-I", home / "lib", "program.st"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done.stderr or ("" if done.returncode == 0 else f"exit code {done.returncode}")


def slave_device(remarks):
    """What OpenPLC's Slave Devices page stores, for the settings that the export has printed."""
    remarks = " ".join(remarks.split())
    host, port, unit = re.search(r"device at (\S+) port (\d+), slave ID (\d+)", remarks).groups()
    keys = {"name": "equipment", "protocol": "TCP", "slave_id": unit, "address": host, "IP_Port": port}
    for area, start, size in re.findall(
        r"(discrete inputs|coils|input registers) from (\d+), size (\d+)", remarks
    ):
        name = area.title().replace(" ", "_")
        keys |= {f"{name}_Start": start, f"{name}_Size": size}
    period = re.search(r"period to (\d+) ms", remarks)[1]
    lines = ['Num_Devices = "1"', f'Polling_Period = "{period}"', 'Timeout = "1000"']
    return "\n".join([*lines, *(f'device0.{key} = "{value}"' for key, value in keys.items()), ""])


class OpenPlc:
    """Runs a program in a copy of the installation, without the web server."""

    def __init__(self, source, folder, slave_devices=""):
        home = installation()
        held = "INADDR_ANY" not in (home / "core/server.cpp").read_text()
        if not held or "OPENPLC_CONTROL_PORT" not in (home / "core/utils.cpp").read_text():
            pytest.skip("this OpenPLC would listen on every interface, or on a fixed port")
        for part in ("webserver", "utils/snap7_src/wrapper"):
            if (home.parent / part).is_dir():
                shutil.copytree(home.parent / part, folder / part)
        self.home, self.process = folder / "webserver", None
        (self.home / "st_files/twin.st").write_text(source)
        (self.home / "mbconfig.cfg").write_text(slave_devices or 'Num_Devices = "0"\n')
        subprocess.run(
            ["scripts/compile_program.sh", "twin.st"], cwd=self.home, check=True, capture_output=True
        )

    def start(self, port):
        control = free_port()
        environment = os.environ | {"OPENPLC_CONTROL_PORT": str(control)}
        self.process = subprocess.Popen(
            "core/openplc", cwd=self.home, env=environment, stdout=subprocess.DEVNULL
        )
        with _connected(control) as console:
            console.sendall(f"start_modbus({port})\n".encode())
            assert console.recv(100) == b"OK\n"
        # OpenPLC can mix up two connections that come close together, so this one waits for an answer.
        with _connected(port) as server:
            server.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0001"))
            assert server.recv(100)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()


def _connected(port):
    deadline = time.monotonic() + 30
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=30)
        except ConnectionRefusedError:
            assert time.monotonic() < deadline, "OpenPLC did not start"
            time.sleep(0.02)
