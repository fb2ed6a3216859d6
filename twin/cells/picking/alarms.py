"""What the alarms of pickers' terminals mean."""

from twin.core.alarms import AlarmKind

ALARMS = {
    "terminals": AlarmKind(
        "high",
        "The terminals were restarted, and no longer know the batches that were being picked.",
        "Check by hand what is in the totes. Then retry or cancel the held orders.",
    ),
    "picker": AlarmKind(
        "low",
        "The picker has signed off.",
        "If this is not a planned break, send someone to take over.",
    ),
}
