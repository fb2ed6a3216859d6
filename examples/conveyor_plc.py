"""A PLC program for a conveyor, written from docs/plc-in-the-loop.md. It imports nothing of the twin.

    python conveyor_plc.py PLANT.toml IO.csv [--lockstep]

It sorts by the plant's rules on labels, on Modbus. It takes layouts without loops or stations, whose scanners
have one belt in.
"""

import csv
import sys
import time
import tomllib
from collections import deque
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import urlsplit

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

SCAN_SECONDS = 0.02


class Eye:
    """Believed once it has stood for 30 ms."""

    steady_seconds = 0.03

    def __init__(self):
        self.covered, self.since = False, None

    def sample(self, covered, now):
        if covered == self.covered:
            self.since = None
            return
        self.since = now if self.since is None else self.since
        if now - self.since >= self.steady_seconds:
            self.covered, self.since = covered, None


class Belt:
    def __init__(self, table):
        self.start, self.end = table["from"], table["to"]
        self.tag = table.get("name", f"{self.start}-{self.end}").replace("-", "_")
        self.entry_eye, self.end_eye = Eye(), Eye()
        self.totes = deque()  # the exits that each may take; empty before the first scanner
        self.turn = 0.0


class Point:
    """Lets one tote cross at a time."""

    def __init__(self, name, program):
        self.name, self.program = name, program
        self.ins = [belt for belt in program.belts if belt.end == name]
        self.outs = [belt for belt in program.belts if belt.start == name]
        self.scanner = name in program.cell.get("scanners", ())
        self.count, self.read = 0, None
        self.source = self.onto = None  # of the tote that has the grant
        self.crossing = False
        self.set_for, self.set_at = self.outs[0], 0.0

    def scan(self, now):
        if self.source is None:
            self.grant(now)
        elif self.crossing:
            if self.has_crossed():
                self.source, self.crossing = None, False
        elif self.onto.entry_eye.covered:
            self.entered()
        elif not self.source.end_eye.covered and not self.source.totes:
            self.source = None  # the eye was only stuck

    def grant(self, now):
        for belt in sorted(self.ins, key=lambda each: each.turn):
            counted = bool(belt.totes) or not self.program.is_scanned(belt)
            if belt.end_eye.covered and (self.read is not None if self.scanner else counted):
                onto = self.way(self.read or (belt.totes[0] if belt.totes else ()))
                if not onto.entry_eye.covered:
                    self.source, self.onto, belt.turn = belt, onto, now
                    if onto is not self.set_for:
                        self.set_for, self.set_at = onto, now + self.program.diverter_seconds
                    return

    def way(self, exits):
        for wanted in (exits, [self.program.cell["reject"]]):
            for belt in self.outs:
                if any(self.program.leads(belt.end, each) for each in wanted):
                    return belt
        return self.outs[0]

    def entered(self):
        exits = self.source.totes.popleft() if self.source.totes else None
        exits, self.read, self.crossing = self.read or exits, None, True
        if exits and self.onto.end in self.program.points:
            self.onto.totes.append(exits)

    def has_crossed(self):
        """Either eye may be stuck."""
        return not (self.source.end_eye.covered and self.onto.entry_eye.covered)

    def is_open(self, belt, now):
        return belt is self.source and not self.crossing and now >= self.set_at


class Program:
    point_type = Point

    def __init__(self, plant):
        ((self.name, self.cell),) = plant["cells"].items()
        self.belts = [Belt(table) for table in self.cell["belts"]]
        inner = {belt.start for belt in self.belts} & {belt.end for belt in self.belts}
        self.points = {name: self.point_type(name, self) for name in sorted(inner)}
        self.diverter_seconds = 1.5 * self.cell.get("divert_seconds", 0.2) + 0.1

    def leads(self, point, goal):
        return point == goal or any(self.leads(belt.end, goal) for belt in self.belts if belt.start == point)

    def is_scanned(self, belt):
        return any(self.leads(scanner, belt.start) for scanner in self.cell["scanners"])

    def exits_for(self, label):
        for rule in self.cell["rules"] if label else ():
            if fnmatchcase(label, rule.get("when", {}).get("label", "*")):
                return rule["to"]
        return [self.cell["reject"]]

    def scan(self, inputs, now):
        """From the inputs by name to the outputs by name, both without the cell's."""
        for belt in self.belts:
            belt.entry_eye.sample(inputs[f"{belt.tag}.entry"], now)
            belt.end_eye.sample(inputs[f"{belt.tag}.end"], now)
        for name, point in self.points.items():
            if point.scanner and inputs[f"{name}.count"] != point.count:
                point.count, point.read = inputs[f"{name}.count"], self.exits_for(inputs[f"{name}.label"])
            point.scan(now)
        outputs = {}
        for belt in self.belts:
            start, end = self.points.get(belt.start), self.points.get(belt.end)
            outputs[f"{belt.tag}.run"] = True
            outputs[f"{belt.tag}.release"] = end is None or end.is_open(belt, now)
            outputs[f"{belt.tag}.divert"] = start is not None and start.set_for is belt
        return outputs


def run(program, url, tag_list, lockstep):
    """Until the equipment goes away."""
    tables = {"coil": {}, "discrete": {}, "input": {}}
    for row in csv.DictReader(Path(tag_list).read_text("utf-8-sig").splitlines()):
        *_, table, _, offset = row["address"].split()
        tables[table][row["name"].partition(".")[2]] = int(offset)
    coils = sorted(tables["coil"], key=tables["coil"].get)
    with ModbusTcpClient(urlsplit(url).hostname, port=urlsplit(url).port, timeout=30, retries=0) as client:
        began, now = time.monotonic(), 0.0
        while True:
            bits = client.read_discrete_inputs(0, count=len(tables["discrete"])).bits
            words = client.read_input_registers(0, count=max(tables["input"].values()) + 1).registers
            inputs = {name: bits[at] for name, at in tables["discrete"].items()}
            for name, at in tables["input"].items():
                text = b"".join(word.to_bytes(2) for word in words[at : at + 16]).partition(b"\0")[0]
                inputs[name] = text.decode() if name.endswith(".label") else words[at]
            outputs = program.scan(inputs, now)
            client.write_coils(0, [outputs[name] for name in coils])
            if not lockstep:
                time.sleep(SCAN_SECONDS / 2)
            now = now + SCAN_SECONDS if lockstep else time.monotonic() - began


if __name__ == "__main__":
    plant = tomllib.loads(Path(sys.argv[1]).read_text("utf-8"))
    program = Program(plant)
    try:
        run(program, plant["links"][program.cell["link"]]["url"], sys.argv[2], "--lockstep" in sys.argv)
    except (ModbusException, ConnectionError):
        print("The equipment is not there, or has gone.")
