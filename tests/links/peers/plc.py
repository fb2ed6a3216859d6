"""A sorter's PLC, written from docs/signals.md and docs/links.md. It shares no code with the product.

It keeps its tags in a dictionary, and a server from this folder serves them.
"""

import asyncio
import time
from typing import NamedTuple

HEADER = {"cause": "UDINT", "serial": "UDINT", "time": "UDINT", "seq": "UINT"}
STATUS = dict.fromkeys(["boot", "owner", "late", "lag", "serial", "time"], "UDINT") | {"heartbeat": "UINT"}
REPORTS = {
    "cell.state": (4, {"state": "UINT", "why": "UINT"}),
    "cell.overflow": (1, {"dropped": "UDINT"}),
    "upstream.scan": (8, {"barcode": "STRING"}),
    "scanner1.scan": (8, {"barcode": "STRING", "queued": "BOOL"}),
    "scanner2.scan": (8, {"tote": "UDINT", "barcode": "STRING", "status": "UINT"}),
    "diverter.confirm": (8, {"tote": "UDINT", "lane": "UINT", "outcome": "UINT"}),
}
COMMANDS = {
    "cell.request": (2, {"action": "UINT"}),
    "picking.pick": (32, {"wave": "UDINT", "order": "STRING", "totes": "UDINT", "barcode": "STRING"}),
    "induction.wave": (2, {"wave": "UDINT", "release": "BOOL"}),
    "diverter.divert": (8, {"tote": "UDINT", "lane": "UINT", "guard": "UDINT"}),
    "packing.close": (2, {"order": "STRING"}),
}


class Var(NamedTuple):
    """``topic`` is where MQTT carries it, under the last part of its name."""

    name: str
    type: str
    from_plc: bool
    topic: str
    length: int = 32


async def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(0.003)
    return result


def handshake_tags(cell, types):
    """In the order of the default Modbus map. ``types`` change a type, by the end of the tags' names."""

    def block(name, fields, from_plc, topic):
        topic = f"twin/{cell}/{'plc' if from_plc else 'controller'}/{topic.replace('.', '/')}"
        for field, usual in fields.items():
            tag = f"{cell}.{name}.{field}"
            yield Var(
                tag, next((kind for end, kind in types.items() if tag.endswith(end)), usual), from_plc, topic
            )

    head, ack = {"done": "UINT", "seq": "UINT"}, {"ack": "UINT"}
    yield from block("plc", STATUS, True, "status")
    for name in REPORTS:
        yield from block(name, head, True, f"{name}.head")
    for name in COMMANDS:
        yield from block(name, ack, True, f"{name}.ack")
    yield from block("controller", {"id": "UDINT", "heartbeat": "UINT"}, False, "status")
    for name in REPORTS:
        yield from block(name, ack, False, f"{name}.ack")
    for name in COMMANDS:
        yield from block(name, head, False, f"{name}.head")
    for name, (ring, fields) in (REPORTS | COMMANDS).items():
        for slot in range(ring):
            yield from block(f"{name}.{slot}", fields | HEADER, name in REPORTS, f"{name}.{slot}")


class Plc:
    """``first`` is the number that every channel has last used."""

    def __init__(self, server, types=None, first=0, cell="sorter"):
        self.server, self.cell, self.vars = server, cell, list(handshake_tags(cell, types or {}))
        self.commands, self.deaf = [], set()
        self.boot, self.clock_ms = 1, lambda: round(1000 * time.monotonic()) % 2**31
        self._signed = {each.name for each in self.vars if each.type == "INT"}
        self._forget(first)

    def _forget(self, first=0):
        self.sent, self.taken = dict.fromkeys(REPORTS, first), dict.fromkeys(COMMANDS, first)
        self.owner = self.last_owner = self.serial = self.command_serial = self.heartbeat = 0

    async def __aenter__(self):
        await self.server.serve(self.vars)
        self.publish_heads()
        self.beat()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        if self._task.done():
            self._task.result()
        self._task.cancel()

    def get(self, name):
        value = self.server.tags[f"{self.cell}.{name}"]
        return value % 2**16 if f"{self.cell}.{name}" in self._signed else value

    def put(self, block, **values):
        tags = {f"{self.cell}.{block}.{field}": value for field, value in values.items()}
        self.server.set({n: (v + 2**15) % 2**16 - 2**15 if n in self._signed else v for n, v in tags.items()})

    def publish_heads(self):
        for name, seq in self.sent.items():
            self.put(name, done=seq, seq=seq)
        for name, seq in self.taken.items():
            self.put(name, ack=seq)

    def beat(self):
        self.heartbeat = (self.heartbeat + 1) % 2**16
        status = (self.boot, self.owner, 0, 0, self.serial, self.clock_ms(), self.heartbeat)
        self.put("plc", **dict(zip(STATUS, status, strict=True)))

    def lose_memory(self, boot, heads=True):
        self._forget()
        self.boot = boot
        self.server.clear(self.vars)
        self.beat()
        if heads:
            self.publish_heads()

    def send(self, channel, slot=True, **fields):
        self.serial += 1
        seq = self.sent[channel] = (self.sent[channel] + 1) % 2**16
        header = {"cause": self.command_serial, "serial": self.serial, "time": self.clock_ms(), "seq": seq}
        if slot:
            self.put(f"{channel}.{seq % REPORTS[channel][0]}", **(fields | header))
        self.put(channel, done=(seq - 1) % 2**16, seq=seq)
        return seq

    async def report(self, channel, **fields):
        """Returns once it is acknowledged."""
        seq = self.send(channel, **fields)
        await until(lambda: self.get(f"{channel}.ack") == seq)
        self.put(channel, done=seq, seq=seq)

    def taken_on(self, channel):
        return [fields for name, fields in self.commands if name == channel]

    async def scan(self, tote, barcode):
        """The answer, once the tote has gone where that says."""
        before = len(self.taken_on("diverter.divert"))
        await self.report("scanner2.scan", tote=tote, barcode=barcode, status=0)
        (divert,) = await until(lambda: self.taken_on("diverter.divert")[before:])
        await self.report("diverter.confirm", tote=tote, lane=divert["lane"], outcome=0)
        return divert

    def hear(self, controller):
        if controller and self.owner not in (0, controller):
            return
        if controller and controller != self.last_owner:
            self.command_serial, self.last_owner = 0, controller
        if controller != self.owner:
            self.owner = controller
            if controller and not self.serial:
                self.send("cell.state", state=6, why=0)
            self.beat()

    def _take(self):
        for name, (ring, fields) in COMMANDS.items():
            due = (self.taken[name] + 1) % 2**16
            slot = f"{name}.{due % ring}"
            announced = 0 < (self.get(f"{name}.seq") - self.taken[name]) % 2**16 <= ring
            if not announced or self.get(f"{slot}.seq") != due or name in self.deaf:
                continue
            if (serial := self.get(f"{slot}.serial")) <= self.command_serial + 1:
                self.commands.append(
                    (name, {field: self.server.tags[f"{self.cell}.{slot}.{field}"] for field in fields})
                )
                self.command_serial, self.taken[name] = max(serial, self.command_serial), due
                self.put(name, ack=due)
                return True
        return False

    async def _run(self):
        heard = None
        while True:
            for _ in range(10):
                await asyncio.sleep(0.005)
                if (beat := self.get("controller.heartbeat")) != heard or not self.get("controller.id"):
                    heard = beat
                    self.hear(self.get("controller.id"))
                while self._take():
                    pass
            self.beat()


SCAN, DIVERT, CONFIRM = "sorter.scanner2.scan", "sorter.diverter.divert", "sorter.diverter.confirm"


class PlainPlc:
    """Counters with acks, and no handshake. ``types`` change a tag's type, or with None leave the tag out."""

    def __init__(self, server, types=None, lengths=None):
        usual = {
            SCAN: {"tote": "UDINT", "barcode": "STRING", "trigger": "UINT", "ack": "UINT"},
            DIVERT: {"tote": "UDINT", "lane": "UINT", "trigger": "UINT", "ack": "UINT"},
            CONFIRM: {"tote": "UDINT", "lane": "UINT", "trigger": "UINT", "ack": "UINT"},
            "sorter.plc": {"heartbeat": "UINT"},
        }
        self.server, self.vars, self.diverts, self.beat = server, [], [], lambda count: count
        for block, fields in usual.items():
            for field, kind in fields.items():
                name, topic = f"{block}.{field}", f"site/{block}" + "/ack" * (field == "ack")
                if kind := next((new for end, new in (types or {}).items() if name.endswith(end)), kind):
                    from_plc = (block == DIVERT) == (field == "ack")
                    self.vars.append(Var(name, kind, from_plc, topic, (lengths or {}).get(field, 32)))
        self.counts = {SCAN: 0, CONFIRM: 0}

    def link(self, **keys):
        """The keys of its link. ``keys`` are added to the bindings, by the field's name."""
        tags = {
            each.name: self.server.binding(each) | keys.get(each.name.rpartition(".")[2], {})
            for each in self.vars
        }
        tags |= {f"{SCAN}.status": {"value": 0}, f"{CONFIRM}.outcome": {"value": 0}}
        return {"tags": tags, "plain": {name: {"trigger": "counter"} for name in (SCAN, DIVERT, CONFIRM)}}

    async def __aenter__(self):
        await self.server.serve(self.vars)
        for name, count in self.counts.items():
            self.server.set({f"{name}.trigger": count})
            self.server.preset(f"{name}.ack", count)
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        if self._task.done():
            self._task.result()
        self._task.cancel()

    async def report(self, channel, count=None, **fields):
        count = self.counts[channel] = self.counts[channel] + 1 if count is None else count
        tags = {f"{channel}.{field}": value for field, value in (fields | {"trigger": count}).items()}
        self.server.set({name: value for name, value in tags.items() if name in self.server.tags})
        await until(lambda: self.server.tags[f"{channel}.ack"] == count)

    async def ask(self, tote, barcode, count=None):
        before = len(self.diverts)
        await self.report(SCAN, count, tote=tote, barcode=barcode)
        (divert,) = await until(lambda: self.diverts[before:])
        return divert

    async def scan(self, tote, barcode, count=None):
        divert = await self.ask(tote, barcode, count)
        await self.report(CONFIRM, tote=tote, lane=divert["lane"])
        return divert

    async def _run(self):
        tags, done = self.server.tags, 0
        for beats in range(1, 10**6):
            for _ in range(10):
                await asyncio.sleep(0.005)
                if tags[f"{DIVERT}.trigger"] != done and self.diverts is not None:
                    done = tags[f"{DIVERT}.trigger"]
                    self.diverts.append({field: tags.get(f"{DIVERT}.{field}") for field in ("tote", "lane")})
                    self.server.set({f"{DIVERT}.ack": done})
            self.server.set({"sorter.plc.heartbeat": self.beat(beats)})
