"""Telegrams spelt by hand, and a controller's station with the core's end of the handshake behind it."""

from tests.links.rig import SORTER, answer
from twin.cells.sorter.signals import Scan
from twin.core.ends import ControllerEnd
from twin.links.protocols import address_map, read_link
from twin.links.record import Unrecorded
from twin.links.telegram.controller import ControllerStation


def telegram_map(layouts=(SORTER,), **keys):
    addresses = address_map(read_link({"url": "telegram://127.0.0.1:2000", **keys}), layouts)
    addresses.check()
    return addresses


def sap(kind, number, point="", label="", destination="", error="", sender="PLC", receiver="EWM"):
    header = f"{sender:.<8}{receiver:.<8}{point:.<18}R.{number:020}....{kind:.<4}"
    return f"{header}{label:.<48}{destination:.<20}{error:.<78}"


def sap_scan(number, label="A/1"):
    return sap("SP", number, "SCANNER2", label)


def sap_ack(telegram, error=""):
    return f"{telegram[8:16]}{telegram[:8]}{telegram[16:34]}A.{telegram[36:56]}{error:.<4}{telegram[60:64]}"


def osip(kind, number, *fields):
    return f"###00160PLC**WCS**{number:05}{kind}{''.join(fields)}".ljust(160, "*")


def osip_scan(number, label="A/1", time="20260301120000"):
    return osip("REQ_", number, f"{label:*<20}", "SORTSCAN000200000000", "?" * 20, "*" * 8, time)


class Notes(Unrecorded):
    def __init__(self):
        self.telegrams, self.writable = [], True

    def note(self, cell, telegram, routine):
        self.telegrams.append(telegram)

    def flush(self):
        return self.writable


class Bench:
    """Answers each scan as ``tests.links.rig.Driver`` does. The greeting has been acknowledged."""

    def __init__(self, layout="sap", **keys):
        self.addresses, self.notes = telegram_map(layout=layout, **keys), Notes()
        self.reports, self.alarms, self.taking = [], [], True
        self.addresses.troubles.listener = lambda cell, notice: self.alarms.append(
            getattr(notice, "text", "")
        )
        self.end, self.station = ControllerEnd(SORTER, 7), ControllerStation(self.addresses, self.notes)
        self.station.on_block = self.end.see
        self.station.connect()
        self.station.begin()
        self.greeting = self.turn()
        if layout == "sap" and self.greeting:
            self.send(sap_ack(self.greeting[0]))

    @property
    def labels(self):
        return [report.barcode for report in self.reports if type(report) is Scan]

    def send(self, *telegrams):
        return self.feed("".join(each + self.addresses.config.frame.end for each in telegrams))

    def feed(self, text):
        self.station.receive(text.encode("latin-1"))
        return self.turn()

    def wait(self, seconds):
        said = []
        for _ in range(round(seconds / 0.25)):
            self.failure = self.station.tick(0.25)
            said += self.turn()
        return said

    def turn(self):
        """What the controller says, once nothing more happens."""
        said = b""
        while True:
            before = len(said), len(self.reports), self.end.outbox.unacknowledged
            for _ in range(2):
                self.end.join()
                while self.taking and self.end.owning and (frame := self.end.inbox.take()):
                    self.reports.append(frame.message)
                    if type(frame.message) is Scan:
                        self.end.send(answer(frame.message.tote), 0)
                self.station.see(self.end.writes())
                said += self.station.output()
            if before == (
                len(said),
                len(self.reports),
                self.end.outbox.unacknowledged,
            ) and not self.station.has_more(spoke=False):
                end = self.addresses.config.frame.end
                return (
                    said.decode("latin-1").split(end)[:-1] if end else [said.decode("latin-1")] * bool(said)
                )
