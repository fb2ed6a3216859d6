"""A sorter controller in a page of pymodbus, for `twin soak --external` to judge.

    twin tags export PLANT -o tags.csv
    python modbus_controller.py tags.csv 5020

It sorts one wave, with a lane for each order. It copes with bad reads, stray totes, jams and missed diverts,
but not with a tote that is taken off, or with a lost connection.
"""

import csv
import re
import sys
import time

from pymodbus.client import ModbusTcpClient

ORDERS = {"A": 3, "B": 4, "C": 2, "D": 5}  # and how many totes each has
REJECT = 999
REGISTERS = {"BOOL": 1, "UINT": 1, "UDINT": 2, "STRING": 16}
REPORTS = (
    "cell.state",
    "cell.overflow",
    "upstream.scan",
    "scanner1.scan",
    "scanner2.scan",
    "diverter.confirm",
)


class Plc:
    """Tags by name, and the handshake: payload first, then its number, then the head."""

    def __init__(self, tag_list, port):
        with open(tag_list, encoding="utf-8-sig") as file:  # noqa: PTH123
            self.tags = {row["name"].removeprefix("sorter."): row for row in csv.DictReader(file)}
        self.client = ModbusTcpClient("127.0.0.1", port=port, timeout=30)
        self.sent = {}

    def place(self, name):
        tag = self.tags[name]
        return int(tag["address"].split()[-1]), REGISTERS[tag["type"]]

    def read(self, name):
        offset, count = self.place(name)
        registers = self.client.read_holding_registers(offset, count=count).registers
        data = b"".join(register.to_bytes(2) for register in registers)
        return data.rstrip(b"\0").decode() if count > 2 else int.from_bytes(data)

    def write(self, name, value):
        offset, count = self.place(name)
        data = value.encode().ljust(2 * count, b"\0") if count > 2 else int(value).to_bytes(2 * count)
        self.client.write_registers(offset, [int.from_bytes(data[n : n + 2]) for n in range(0, len(data), 2)])

    def slot(self, channel, number):
        ring = sum(bool(re.fullmatch(rf"{channel}\.\d+\.seq", name)) for name in self.tags)
        return f"{channel}.{number % ring}"

    def send(self, channel, **fields):
        """This waits for each ack, so it never needs more than one slot."""
        while self.read(f"{channel}.ack") != self.sent.get(channel, 0):
            time.sleep(0.005)
        number = self.sent[channel] = (self.sent.get(channel, 0) + 1) % 2**16
        for field, value in {**fields, "seq": number}.items():
            self.write(f"{self.slot(channel, number)}.{field}", value)
        self.write(f"{channel}.seq", number)

    def receive(self, channel):
        """The slot of each new message, which is acknowledged once it has been dealt with."""
        while (taken := self.read(f"{channel}.ack")) != self.read(f"{channel}.seq"):
            yield self.slot(channel, taken + 1)
            self.write(f"{channel}.ack", (taken + 1) % 2**16)


def lane_for(barcode):
    order = barcode.partition("/")[0]
    return list(ORDERS).index(order) + 1 if order in ORDERS else REJECT


def sort(plc, lane_for=lane_for):
    plc.write("controller.id", 7)
    for order, totes in ORDERS.items():
        plc.send("picking.pick", wave=1, order=order, totes=totes)
    plc.send("induction.wave", wave=1, release=True)
    left, answered, heartbeat = sum(ORDERS.values()), 0, 0
    while left:
        heartbeat = (heartbeat + 1) % 2**16
        plc.write("controller.heartbeat", heartbeat)
        for channel in REPORTS:
            for slot in plc.receive(channel):
                if channel == "scanner2.scan" and (tote := plc.read(f"{slot}.tote")) != answered:
                    plc.send("diverter.divert", tote=tote, lane=lane_for(plc.read(f"{slot}.barcode")))
                    answered = tote  # a scanner may report a tote twice
                elif channel == "diverter.confirm":
                    left -= plc.read(f"{slot}.lane") not in (0, REJECT)
        time.sleep(0.005)
    plc.write("controller.id", 0)


if __name__ == "__main__":
    sort(Plc(sys.argv[1], int(sys.argv[2])))
