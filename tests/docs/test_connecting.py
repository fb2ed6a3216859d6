"""Follows docs/connecting.md word for word, against a site that has the tags of its list."""

import asyncio
import contextlib
import itertools
import re
import shlex
import threading
from pathlib import Path

from plc_emulators.modbus import ModbusServer
from tests.command_line import twin
from tests.proxy import free_port
from twin.cli.reference import DOCS
from twin.links.protocols import address_map
from twin.runtime.plant import load_plant

BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


class Site(threading.Thread):
    """A sorter's PLC that knows nothing of us. Once ``sorting`` is set, it sends each order to a lane."""

    def __init__(self, plant):
        super().__init__()
        addresses = address_map(plant.links["plc"], list(plant.layouts.values()))
        self.server, self.blocks = ModbusServer(addresses), {block.name: block for block in addresses.blocks}
        self.serving, self.sorting, self.over = threading.Event(), threading.Event(), threading.Event()
        self.written = []

    def run(self):
        asyncio.run(self.serve())

    async def serve(self):
        await self.server.start(lambda *write: self.written.append(write), lambda: None)
        await self.put("scanner2.scan", 70_001, "T0000")
        self.serving.set()
        work = asyncio.create_task(self.sort())
        for beat in itertools.count():
            await self.put("plc.heartbeat", beat)
            await asyncio.sleep(0.02)
            if self.over.is_set():
                break
        work.cancel()
        await self.server.stop()

    async def put(self, name, *values):
        await self.server.publish([(self.blocks[f"sorter.{name}"], values)])

    async def sort(self):
        reads, answer = 0, self.server.async_getValues

        async def counted(*request):
            nonlocal reads
            reads += self.sorting.is_set()
            return await answer(*request)

        async def polled(times):
            """A real site leaves seconds between events. This one waits until it has been looked at."""
            goal = reads + times
            while reads < goal:  # noqa: ASYNC110
                await asyncio.sleep(0.005)

        self.server.async_getValues = counted
        await polled(60)
        for number, lane in enumerate([1, 1, 2, 2], 1):
            tote, label = 70_001 + number, f"T000{number}"
            for channel, *values in (
                ("scanner1.scan", label),
                ("scanner2.scan", tote, label),
                ("diverter.confirm", tote, lane),
            ):
                await self.put(channel, *values)
                await self.put(f"{channel}.trigger", number)
                await polled(10)


def steps(page, port):
    """The page's files as (name, text), and its commands as (words, lines that they must print)."""
    for name, language, text in BLOCK.findall((DOCS / page).read_text("utf-8").replace(":5020", f":{port}")):
        if language != "console":
            yield name, text
        for command, *shown in (part.splitlines() for part in re.split(r"^\$ ", text, flags=re.M)[1:]):
            yield shlex.split(command), shown


def test_the_how_to_leads_from_a_tag_list_to_a_shadow_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site, printed = None, {}
    with contextlib.ExitStack() as stack:
        for step, text in steps("connecting.md", free_port()):
            if isinstance(step, str):
                Path(step).write_text(text)
                continue
            if step[1] == "probe" and site is None:
                site = Site(load_plant("site.toml"))
                site.start()
                stack.callback(site.join)
                stack.callback(site.over.set)
                assert site.serving.wait(60)
            if step[1] == "shadow":
                site.sorting.set()
                step += ["--no-dashboard", "--json", "--duration", "2m"]  # it ends sooner, with its orders
            outcome = printed[step[1], step[2]] = twin(*step[1:])
            assert outcome.code == 0, (step, outcome)
            for line in text:
                assert line in outcome.out, step
    shadow = printed["shadow", "site.toml"].json
    assert shadow["compared"] >= 4 and shadow["orders"]["completed"] == 2
    assert site.written == []
    drafted = re.findall(r'^# (".*})', printed["tags", "import"].out, re.M)
    assert len(drafted) == 9 and all(line in Path("site.toml").read_text() for line in drafted)


def test_the_examples_of_the_configuration_page_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, example), *commands = steps("configuration.md", 0)
    Path("example.toml").write_text(example)
    options = re.findall(r"^\| `(--set .*?)` \|", (DOCS / "configuration.md").read_text("utf-8"), re.M)
    assert len(commands) == 3 and len(options) == 4
    assert twin("check", "example.toml").code == 0
    for words, _ in commands:
        assert twin(*words[1:]).code == 0
    for option in options:
        assert twin("check", "plant" if "flows" in option else "sorter", *shlex.split(option)).code == 0
