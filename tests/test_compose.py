"""No Docker engine is needed: the services' own commands and health checks run as plain processes."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest
import yaml

from tests.live import twin_json
from tests.proxy import free_port

DOCKER = Path(__file__).parents[1] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
TOKEN = "a-secret-for-this-test"


class Stack:
    """Every host becomes loopback, every port a free one, and every volume the test's folder."""

    def __init__(self, folder, find, exits):
        self.ports = {port: str(free_port()) for port in ("1883", "4840", "5020", "8765", "8786", "8790")}
        self.folder, self._find, self._exits = folder, find, exits
        (folder / "mosquitto.conf").write_text(self.local((DOCKER / "mosquitto.conf").read_text()))

    def local(self, text):
        text = re.sub(r"0\.0\.0\.0|(?<=[/'])(broker|emulators|scheduler)(?=[:'])|^broker$", "127.0.0.1", text)
        text = re.sub("|".join(self.ports), lambda port: self.ports[port[0]], text)
        return re.sub("/mosquitto/config|/data", lambda _: self.folder.as_posix(), text)

    def command(self, program, *arguments):
        ours = shutil.which(program, path=Path(sys.executable).parent)
        return [ours or self._find(program), *map(self.local, arguments)]

    def up(self, name):
        service, log = SERVICES[name], self.folder / f"{name}.log"
        environment = {**os.environ, **dict.fromkeys(service.get("environment", ()), TOKEN)}
        with log.open("w") as output:
            process = subprocess.Popen(
                self.command(*service["command"]),
                env=environment,
                cwd=self.folder,
                stdout=output,
                stderr=output,
            )
        self._exits.callback(process.wait)
        self._exits.callback(process.terminate)
        check = service.get("healthcheck", {}).get("test")
        while check and subprocess.run(self.command(*check[1:]), capture_output=True).returncode:
            assert process.poll() is None, log.read_text()
            time.sleep(0.3)


@pytest.fixture
def stack(tmp_path, peer):
    with contextlib.ExitStack() as exits:
        yield Stack(tmp_path, peer, exits)


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(published) == 5
    assert all(port.startswith("127.0.0.1:") for port in published)


def test_the_services_become_healthy_and_every_cell_is_driven(stack):
    for name in ("broker", "emulators", "controller"):
        stack.up(name)
    request = urllib.request.Request(
        f"http://127.0.0.1:{stack.ports['8765']}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}
    )
    executing = []
    while len(executing) < 6:
        with urllib.request.urlopen(request) as answer:
            executing = re.findall(r'twin_cell_state\{cell="(\w+)"\} 6', answer.read().decode())
        time.sleep(0.2)
    assert (stack.folder / "plant.journal").exists()
    lines = (stack.folder / "controller.log").read_text().splitlines()
    assert all("level" in json.loads(line) for line in lines)


def test_the_cluster_profile_runs_a_comparison(stack):
    for name in ("scheduler", "worker"):
        stack.up(name)
    vary = ("--vary=cells.sorter.lanes=4,20", "--seeds=1", "--duration=20m")
    result = twin_json("compare", "sorter", *vary, f"--scheduler=tcp://127.0.0.1:{stack.ports['8786']}")
    assert result["rows"][1]["difference"] > 0
