"""What the sorter's alarms mean."""

from twin.core.alarms import AlarmKind

ALARMS = {
    "stall": AlarmKind(
        "high",
        "No tote is being sorted. The scanner may be dead, the lanes full, or the link too slow.",
        "Check that scanner 2 reads labels and that the lanes are emptied. Then look at the Links view.",
        halts=True,
    ),
    "scanner": AlarmKind(
        "high",
        "The scanner is dirty, out of line or broken. Every tote goes to the reject lane.",
        "Hold the cell, and clean or replace the scanner. The alarm clears at the next good read.",
        halts=True,
    ),
    "lane": AlarmKind(
        "medium",
        "The lane has refused several totes in a row.",
        "Empty the lane and check its diverter. If that will take long, take the lane out of service.",
    ),
    "stray": AlarmKind(
        "medium",
        "A diverter fired without a command, or someone moved a tote by hand.",
        "Take the tote out of that lane before its order is packed, and put it back on the induction.",
        one_off=True,
    ),
}
