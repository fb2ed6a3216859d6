"""Runs the manual's commands as they are printed, but shorter, faster and on free ports."""

import contextlib
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.command_line import twin
from tests.dashboard.rig import ask, started, wait_for
from tests.docs.manual import PAGES, ROOT, scripts
from tests.live import link, sets
from tests.proxy import free_port

# .ci/run, tests/test_compose.py and tests/interop run these, or what they would start.
RUN_ELSEWHERE = {"make", ".ci/run", "npm", "pytest", "export", "docker", "mosquitto_sub", "mosquitto_pub"}
FOLLOWED_STEP_BY_STEP = {ROOT / "docs/connecting.md"}  # by test_connecting.py
READ_FIRST = {ROOT / "README.md", *(ROOT / "docs/start").iterdir()}

SHORTENED = {
    "simulate": ["--duration=20m"],
    "compare": ["--duration=10m", "--seeds=1"],
    "soak": ["--duration=5m", "--seeds=1"],
    "run": ["--duration=5m"],
    "demo": ["--speed=500"],
}
NEED_EQUIPMENT = {"run", "shadow", "probe"}


def commands_of(page):
    return [words for script in scripts(page) for words in script if words[0] not in RUN_ELSEWHERE]


class Terminals:
    """Takes a page's commands. Those that would keep their terminal are stopped at its end."""

    def __init__(self, stack, peer, missing):
        self._stack, self._peer, self._missing = stack, peer, missing
        self._link, self._web_port = sets(link("opcua")), free_port()
        self._has_equipment = False

    def type(self, program, *arguments):
        arguments = [each.replace("8765", str(self._web_port)) for each in arguments]
        if program == "curl":
            done = subprocess.run([self._peer("curl"), "--fail", *arguments], capture_output=True, check=True)
            assert b'"0042"' in done.stdout
        elif program == "plc-emulator":
            self._emulate(arguments)
        else:
            assert program == "twin", f"no test runs {program}"
            self._twin(arguments[0], [*arguments, *SHORTENED.get(arguments[0], ())])

    def _twin(self, command, arguments):
        if command in NEED_EQUIPMENT and not {"--sample", "--log"} & {*arguments}:
            if not self._has_equipment:
                self._emulate(arguments[1:2])
            arguments += self._link
        if "--scheduler" in arguments:
            arguments.append(f"--scheduler={self._cluster()}")
        if (command == "shadow" and "--log" not in arguments) or "--intake" in arguments:
            self._start("twin", [*arguments, "--duration=1d", f"--listen={self._web_port}"])
            wait_for(self._is_healthy)
            return
        outcome = twin(*arguments, *["--listen=0"] * (command == "run"))
        assert outcome.code == 0, f"{shlex.join(arguments)}\n{outcome.err}"

    def _emulate(self, arguments):
        self._start("plc_emulators", [*arguments, "--speed=200", "--lockstep", *self._link]).says("serving")
        self._has_equipment = True

    def _start(self, program, arguments):
        child = self._stack.enter_context(started(*arguments, "--json", program=program))
        self._stack.callback(child.finish)
        self._latest = child
        return child

    def _is_healthy(self):
        assert self._latest.process.poll() is None, self._latest.log
        with contextlib.suppress(ConnectionError):
            return ask(f"http://127.0.0.1:{self._web_port}", "GET", "/healthz").status == 200

    def _cluster(self):
        try:
            from distributed import LocalCluster
        except ImportError:
            self._missing("distributed is not installed")
        on_loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
        return self._stack.enter_context(LocalCluster(n_workers=1, **on_loopback)).scheduler_address


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page in READ_FIRST else pytest.mark.slow)
        for page in PAGES
        if commands_of(page) and page not in FOLLOWED_STEP_BY_STEP
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_its_commands_work(page, tmp_path, monkeypatch, peer, missing):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("twin.runtime.simulation.jobs._cores", lambda: 1)
    for folder in (tmp_path, tmp_path / "examples"):  # some pages start in a clone, and some in that folder
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    commands = commands_of(page)
    if not any(words[:2] == ["twin", "init"] for words in commands):
        shutil.copy(ROOT / "config/sorter.toml", "site.toml")  # the reader's own files
        Path("today.csv").write_text("order,sku\nA,1\nA,2\n")
    with contextlib.ExitStack() as stack:
        terminals = Terminals(stack, peer, missing)
        for words in commands:
            terminals.type(*words)
