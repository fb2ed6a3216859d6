"""What the workstation's alarms mean."""

from twin.core.alarms import AlarmKind

ALARMS = {
    "tracking": AlarmKind(
        "medium",
        "The pallets in the buffers are not the ones that the controller expected.",
        "The controller has asked the PLC to list them. If the alarm stays, check the scanner and the PLC.",
        halts=True,
    ),
}
