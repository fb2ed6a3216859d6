"""What the miniload's alarms mean."""

from twin.core.alarms import AlarmKind

ALARMS = {
    "crane-drive": AlarmKind(
        "high",
        "A drive of the crane has tripped.",
        "Reset the drive at the crane's panel. If that will take long, take the aisle out of service.",
    ),
    "crane-silent": AlarmKind(
        "high",
        "The crane has a job, and has reported nothing for a long time.",
        "See whether the crane moves, and check its panel. The controller keeps asking.",
    ),
    "crane-refused": AlarmKind(
        "medium",
        "The crane would not do a job. It may be in manual mode, or a tray is not where we believe.",
        "Check the crane's mode and the trays at its station. The controller tries again.",
    ),
    "picker": AlarmKind(
        "medium",
        "A pick has waited at this station for a long time.",
        "Send a picker to the station, or take the aisle out of service.",
    ),
    "rack-full": AlarmKind(
        "medium",
        "No free slot of the aisle fits the tray.",
        "Take the tray off by hand, and send no more goods to this aisle.",
    ),
    "slot-blocked": AlarmKind(
        "low",
        "The crane found something in a slot that should be free. It uses other slots.",
        "Clear the slot when the aisle is next stopped.",
    ),
    "tray-missing": AlarmKind(
        "medium",
        "The tray was not in its slot, nor anywhere else in the PLC's slot table.",
        "Look for the tray and put it on the infeed. Then retry the orders that were held for it.",
    ),
    "aisle": AlarmKind(
        "medium",
        "The PLC has more aisles than the plant file. Reports from the others are ignored.",
        "Correct the number of aisles in the plant file.",
    ),
}
