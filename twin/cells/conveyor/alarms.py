"""What the conveyor's alarms mean."""

from twin.cells import scanners
from twin.core.alarms import AlarmKind

ALARMS = {
    **scanners.ALARMS,
    "belt": AlarmKind(
        "medium",
        "A tote has jammed, or the belt's motor has tripped.",
        "Make the belt safe, and clear the jam or reset the motor. If that will take long, take the belt out "
        "of service.",
    ),
    "exit": AlarmKind(
        "medium",
        "Nobody takes totes off at this exit.",
        "Clear the exit. Until then its totes go round, take another exit of their rule, or wait.",
    ),
    "stray": AlarmKind(
        "medium",
        "A diverter failed, or a label was not read, where no way leads to the reject exit.",
        "Take the tote out of that exit before it is shipped. Its order is held.",
        one_off=True,
    ),
    "stall": AlarmKind(
        "high",
        "Totes should be on their way, and none is reported. A loop may have locked, or a scanner be dead.",
        "Walk the conveyor. Take a few totes off a loop that is full, and check that the scanners read.",
        halts=True,
    ),
    "layout": AlarmKind(
        "high",
        "The plant file has no point or belt with this number, so the PLC's layout is another one.",
        "Compare the PLC's numbers with those that twin check --json lists.",
        one_off=True,
    ),
}
