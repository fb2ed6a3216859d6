import os
import subprocess
from pathlib import Path

import pytest

from tests.links.peers.servers import Modbus, Mqtt, OpcUa
from tests.proxy import free_port

INTEROP = Path(__file__).parents[2] / "interop"


@pytest.fixture(scope="session")
def node_ports(peer, missing, tmp_path_factory):
    """One node-opcua for all the tests: it takes seconds to start."""
    if not (INTEROP / "node_modules" / "node-opcua").is_dir():
        missing("run: npm install --prefix tests/interop --no-package-lock")
    ports = free_port(), free_port()
    command = [peer("node"), INTEROP / "tag_server.js", *map(str, ports)]
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path_factory.mktemp("node"))}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as node:
        try:
            assert b"ready\n" in node.stdout
            yield ports
        finally:
            node.kill()


@pytest.fixture
def opcua(node_ports):
    return OpcUa(*node_ports)


@pytest.fixture(params=["modbus", "mqtt", "opcua"])
def server(request):
    if request.param == "opcua":
        return request.getfixturevalue("opcua")
    return Modbus() if request.param == "modbus" else Mqtt()
