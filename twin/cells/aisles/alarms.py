"""What the alarms of the picking aisles mean."""

from twin.core.alarms import AlarmKind

ALARMS = {
    "terminal": AlarmKind(
        "medium",
        "The cart's terminal does not answer. Its battery may be flat, or it is out of radio range.",
        "Find the cart, and check what is on it. Then retry or cancel its held orders.",
    ),
}
