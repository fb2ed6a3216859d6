"""Names equipment that is wrong in a steady way. Each tote alone looks like bad luck, and costs no alarm."""

from dataclasses import dataclass, field

from twin.core.alarms import AlarmKind
from twin.core.control import Alarm, Cleared, Notice

_WINDOW, _LEAST_BAD = 20, 6
_RAISE_SHARE, _CLEAR_SHARE = 0.6, 0.3
_REJECTS_IN_A_ROW = 10
_CONFIRMATIONS, _LEAST_ASTRAY = 10, 3
_GOOD, _UNREAD, _UNKNOWN = ".", "-", "?"

ALARMS = {
    "scanner": AlarmKind(
        "high",
        "The scanner is dirty or out of line, or its labels do not have the form that the orders have.",
        "Clean and test the scanner. If it reads, compare the label in the text with an order's: the binding "
        "may need pattern or no_read.",
    ),
    "astray": AlarmKind(
        "high",
        "The answers come too late, a diverter fails, or the site numbers its lanes otherwise.",
        "Compare the lanes in the text with the bindings' codes. If totes go round, test the link's speed.",
    ),
    "rejects": AlarmKind(
        "high",
        "The totes belong to no open order, or the site numbers its lanes or read results otherwise.",
        "Check that the controller has the orders that are on the line, and the bindings' codes.",
    ),
}


@dataclass(slots=True)
class ScannerWatch:
    """Part of a control's state. ``reads`` holds a mark for each of a scanner's latest."""

    reads: dict[str, str] = field(default_factory=dict)
    example: dict[str, str] = field(default_factory=dict)
    alarmed: list[str] = field(default_factory=list)
    rejects_in_a_row: int = 0
    astray: int = 0  # one bit for each of the latest confirmations
    astray_alarmed: bool = False

    def read(self, scanner: str, label: str, known: bool) -> list[Notice]:
        """An empty ``label`` is a no-read."""
        mark = _GOOD if known else _UNKNOWN if label else _UNREAD
        marks = self.reads[scanner] = (self.reads.get(scanner, "") + mark)[-_WINDOW:]
        if known and scanner not in self.alarmed:
            return []
        if mark == _UNKNOWN:
            self.example[scanner] = label
        unread, unknown = marks.count(_UNREAD), marks.count(_UNKNOWN)
        share, code = (unread + unknown) / len(marks), f"scanner-{scanner}"
        if scanner in self.alarmed:
            if share > _CLEAR_SHARE:
                return []
            self.alarmed.remove(scanner)
            return [Cleared(code)]
        if unread + unknown < _LEAST_BAD or share <= _RAISE_SHARE:
            return []
        self.alarmed.append(scanner)
        parts = [f"no label in {unread}"] * bool(unread)
        parts += [f"a label of no open order in {unknown}"] * bool(unknown)
        example = f", such as {self.example[scanner]!a}" if unknown else ""
        return [
            Alarm(
                code,
                f"of its last {len(marks)} reads, scanner {scanner} found {' and '.join(parts)}{example}",
            )
        ]

    def left(self, rejected: bool) -> list[Notice]:
        """A tote was sent, or went, to the reject lane or to a proper one."""
        before, self.rejects_in_a_row = self.rejects_in_a_row, (self.rejects_in_a_row + 1) * rejected
        if self.rejects_in_a_row == _REJECTS_IN_A_ROW:
            return [Alarm("rejects", f"the last {_REJECTS_IN_A_ROW} totes were all rejected")]
        return [Cleared("rejects")] if not rejected and before >= _REJECTS_IN_A_ROW else []

    def confirmed(self, sent: object, went: object, exists: bool) -> list[Notice]:
        """For a confirmation that gives no reason why the tote should have gone elsewhere."""
        self.astray = (self.astray << 1 | (sent != went)) % 2**_CONFIRMATIONS
        if self.astray_alarmed:
            self.astray_alarmed = bool(self.astray)
            return [] if self.astray else [Cleared("astray")]
        if exists and self.astray.bit_count() < _LEAST_ASTRAY:
            return []
        self.astray_alarmed = True
        what = f"a tote that was sent to {sent} was confirmed at {went}"
        count = f"{self.astray.bit_count()} of the last totes did not go where they were sent"
        return [Alarm("astray", f"{count}: {what}" if exists else f"{what}, which does not exist")]
