"""No Docker engine is needed: the services' own commands and health checks run as plain processes."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
import yaml
from pymodbus.client import ModbusTcpClient

from tests.live import twin_json
from tests.proxy import free_port

DOCKER = Path(__file__).parents[1] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
TOKEN, VIEWER = "a-secret-for-this-test", "a-secret-that-only-looks"
PORTS = ("1102", "1883", "2000", "4840", "5020", "5021", "8765", "8766", "8767", "8786", "8790")
EXECUTING = r'twin_cell_state\{cell="\w+"\} 6'


class Stack:
    """Every host becomes loopback, every port a free one, and every volume the test's folder."""

    def __init__(self, folder, find, exits):
        self.ports = {port: str(free_port()) for port in PORTS}
        self.folder, self._find, self._exits = folder, find, exits
        (folder / "mosquitto.conf").write_text(self.local((DOCKER / "mosquitto.conf").read_text()))
        shutil.copy(DOCKER / "tokens/tokens.toml", folder)

    def local(self, text):
        text = re.sub(r"\$\{TWIN_TOKEN:\?.*\}", TOKEN, text)
        text = re.sub(rf"0\.0\.0\.0|(?<=[/'])({'|'.join(SERVICES)})(?=[:'])|^broker$", "127.0.0.1", text)
        text = re.sub("|".join(self.ports), lambda port: self.ports[port[0]], text)
        return re.sub("/mosquitto/config|/data|/etc/twin", lambda _: self.folder.as_posix(), text)

    def command(self, program, *arguments):
        ours = shutil.which(program, path=Path(sys.executable).parent)
        return [ours or self._find(program), *map(self.local, arguments)]

    def up(self, name):
        service, log = SERVICES[name], self.folder / f"{name}.log"
        environment = os.environ | {
            key: self.local(text) for key, text in service.get("environment", {}).items()
        }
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

    def ask(self, port, path, token=TOKEN, method="GET"):
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        url = f"http://127.0.0.1:{self.ports[port]}{path}"
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers, method=method)) as answer:
            return answer.read().decode()

    def wait_for_metrics(self, port, pattern, count):
        while len(re.findall(pattern, self.ask(port, "/metrics"))) < count:
            time.sleep(0.2)


@pytest.fixture
def stack(tmp_path, peer):
    with contextlib.ExitStack() as exits:
        yield Stack(tmp_path, peer, exits)


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(published) == 9
    assert all(port.startswith("127.0.0.1:") for port in published)


def test_each_service_that_reads_the_tokens_has_their_folder():
    readers = [each for each in SERVICES.values() if "TWIN_TOKENS_FILE" in each.get("environment", ())]
    assert len(readers) == 3
    for service in readers:
        folder = service["environment"]["TWIN_TOKENS_FILE"].removesuffix("/tokens.toml")
        assert f"${{TWIN_TOKENS_FOLDER:-./tokens}}:{folder}:ro" in service["volumes"]


@pytest.mark.slow
def test_the_services_become_healthy_and_every_cell_is_driven(stack):
    for name in ("broker", "emulators", "controller"):
        stack.up(name)
    stack.wait_for_metrics("8765", EXECUTING, 6)
    assert (stack.folder / "plant.journal").exists()
    lines = (stack.folder / "controller.log").read_text().splitlines()
    assert all("level" in json.loads(line) for line in lines)


def test_the_site_profile_is_driven_over_s7_and_telegrams_and_takes_named_tokens(stack):
    (stack.folder / "tokens.toml").write_text(f'wall = {{ role = "view", token = "{VIEWER}" }}')
    for name in ("site-emulators", "site-controller"):
        stack.up(name)
    stack.wait_for_metrics("8766", EXECUTING, 5)
    stack.wait_for_metrics("8766", r'twin_decisions_total\{cell="(?:miniload|loop)"\} [1-9]', 2)
    assert json.loads(stack.ask("8766", "/api/cells/loop", VIEWER))["state"]
    with pytest.raises(urllib.error.HTTPError, match="403"):
        stack.ask("8766", "/api/cells/loop/hold", VIEWER, "POST")


def test_the_io_profile_serves_the_motors_and_its_page(stack):
    stack.up("raw-io")
    with ModbusTcpClient("127.0.0.1", port=int(stack.ports["5021"])) as plc:
        assert not plc.write_coil(0, True).isError()
        assert plc.read_coils(0, count=2).bits[:2] == [True, False]
    assert "<html" in stack.ask("8767", "/")


def test_the_cluster_profile_runs_a_comparison(stack):
    for name in ("scheduler", "worker"):
        stack.up(name)
    vary = ("--vary=cells.sorter.lanes=4,20", "--seeds=1", "--duration=20m")
    result = twin_json("compare", "sorter", *vary, f"--scheduler=tcp://127.0.0.1:{stack.ports['8786']}")
    assert result["rows"][1]["difference"] > 0
