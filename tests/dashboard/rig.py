"""A web client, and the command line as a server."""

import asyncio
import contextlib
import http.client
import json
import re
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from tests.live import command, link
from tests.plants import run_of
from twin.dashboard.address import Address, bind, url_of
from twin.dashboard.service import Services
from twin.runtime.live.running import Driving
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.recovery import driving

MARKUP = "<img src=x onerror=\"document.title='run'\">&amp;</td>"
SECRETS = {role: f"{role}-0123456789abcdef" for role in ("view", "operate", "wms")}
NAMES = {"view": "wall", "operate": "<b>Åsa</b>", "wms": "007"}


class Answer(NamedTuple):
    status: int
    body: Any
    headers: Any


def ask(url, method, path, body=None, **headers):
    """``body`` is bytes, an iterator of chunks, or what JSON can hold. ``Content_Type`` is Content-Type."""
    headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
    body = json.dumps(body).encode() if isinstance(body, dict) else body
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=100)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        content = response.read()
    is_json = content and response.headers["content-type"] == "application/json"
    return Answer(response.status, json.loads(content) if is_json else content.decode(), response.headers)


def orders(*ids, lines=2):
    return {"orders": [{"id": each, "lines": [{"sku": f"00{n}"} for n in range(lines)]} for each in ids]}


def write_tokens(folder):
    lines = (
        f'"{NAMES[role]}" = {{ role = "{role}", token = "{secret}" }}\n' for role, secret in SECRETS.items()
    )
    (path := folder / "tokens.toml").write_text("".join(lines), encoding="utf-8")
    return path


def bearer(role):
    return {"Authorization": f"Bearer {SECRETS[role]}"}


@contextlib.asynccontextmanager
async def served(live, **options):
    with bind(Address(port=0)) as listener:
        async with Services("test", listener, **options)(live):
            yield partial(asyncio.to_thread, ask, url_of(listener))


@contextlib.asynccontextmanager
async def armed(folder, **options):
    """A sorter's controller with its web server, not yet connected. It carries on the folder's journal."""
    with driving(run_of("sorter", overrides=link("modbus")), folder / "journal", "run") as parts:
        live = Driving(*parts)
        async with served(live, **{"intake": IntakeSettings()} | options) as request:
            yield request, live


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


class Started:
    """A command of ours in the background. Its output goes to files, which never fill up."""

    def __init__(self, folder, arguments, program, env):
        self._stdout, self._stderr = Path(folder, "out"), Path(folder, "err")
        with self._stdout.open("w") as out, self._stderr.open("w") as err:
            self.process = subprocess.Popen(
                command(*arguments, program=program), stdout=out, stderr=err, env=env
            )

    @property
    def log(self):
        return self._stderr.read_text()

    @property
    def output(self):
        return self._stdout.read_text()

    def says(self, pattern):
        def said():
            assert self.process.poll() is None, self.log
            return re.search(pattern, self.log)

        return wait_for(said)

    @property
    def url(self):
        return self.says(r"http://127\.0\.0\.1:\d+/")[0]

    def finish(self):
        """Ends it as an operator would, and returns what it printed with --json."""
        self.process.terminate()
        assert self.process.wait(100) == 0, self.log + self._stdout.read_text()
        return json.loads(self._stdout.read_text() or "null")


@contextlib.contextmanager
def started(*arguments, program="twin", env=None):
    with tempfile.TemporaryDirectory() as folder:
        child = Started(folder, arguments, program, env)
        try:
            yield child
        finally:
            child.process.kill()
            child.process.wait()
