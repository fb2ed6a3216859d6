"""What the sorter's alarms mean."""

from dataclasses import replace

from twin.cells import scanners
from twin.core.alarms import AlarmKind

ALARMS = {
    "stall": AlarmKind(
        "high",
        "No tote is being sorted. The scanner may be dead, the lanes full, or the link too slow.",
        "Check that scanner 2 reads labels and that the lanes are emptied. Then look at the Links view.",
        halts=True,
    ),
    **scanners.ALARMS,
    "scanner-2": replace(scanners.ALARMS["scanner"], halts=True),  # its totes all go to the reject lane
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
