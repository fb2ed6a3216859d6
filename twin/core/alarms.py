"""What an alarm means: how urgent it is, its likely cause, and what the operator should do (ISA-18.2).

An alarm is raised with a code and a text alone. The rest is looked up when it is shown, so that a journal
of any release gets today's advice. A kind of cell lists its own alarms; those of every cell are here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Priority = Literal["critical", "high", "medium", "low"]
"""Critical: people may be in danger. High: a cell has stopped, or will. Medium: part of a cell is out, or
goods need a check. Low: work goes on, and the matter can wait."""

PRIORITIES: tuple[Priority, ...] = ("critical", "high", "medium", "low")


@dataclass(frozen=True, slots=True)
class AlarmKind:
    """``halts`` says that the whole cell can do no work while the alarm stands: that time counts as faulted.

    A ``one_off`` tells of something that has happened. Nothing clears it but the acknowledgement.
    ``by_text`` holds the cases of one code that mean something else, by the start of their text.
    """

    priority: Priority
    cause: str
    remedy: str
    halts: bool = False
    one_off: bool = False
    by_text: Mapping[str, "AlarmKind"] = field(default_factory=dict)


COMMON_ALARMS = {
    "stopped": AlarmKind(
        "high",
        "The PLC says that the cell is not running.",
        "Look at the cell's own panel for the reason.",
        halts=True,
        by_text={
            "emergency stop": AlarmKind(
                "critical",
                "An emergency stop was pressed, or a guard was opened.",
                "Go to the cell and make sure that everyone is safe. Then reset the stop at the machine.",
                halts=True,
            ),
            "jam": AlarmKind(
                "high",
                "Goods are stuck, and the PLC has stopped the cell.",
                "Make the cell safe, clear the jam, and reset it at the machine.",
                halts=True,
            ),
            "the PLC has lost": AlarmKind(
                "high",
                "The controller was stopped, or the network was down.",
                "The cell starts again by itself once the heartbeat is back. If not, check the link.",
                halts=True,
            ),
            "an operator": AlarmKind(
                "low",
                "Someone put the cell on hold.",
                "Find out why, and resume the cell when it is safe.",
                halts=True,
            ),
        },
    ),
    "link": AlarmKind(
        "high",
        "The PLC is off or stopped, or the network to it is down.",
        "Check the PLC and its cable. The controller connects again by itself; twin probe tests the link.",
        halts=True,
    ),
    "journal": AlarmKind(
        "high",
        "The journal's disk is full or has failed. No command is sent until it can be written.",
        "Free space on that disk. Do not delete the journal. Work goes on by itself.",
        halts=True,
    ),
    "intake": AlarmKind(
        "high",
        "The order intake's broker is down, or the network to it is. The WMS cannot send orders over MQTT.",
        "Check the broker. The controller connects again by itself, and open orders go on meanwhile.",
    ),
    "no-output": AlarmKind(
        "high",
        "A device has failed without a report, or nobody is at work in the cell.",
        "Go and look at the cell. Its latest decisions show what it was last told to do.",
    ),
    "gap": AlarmKind(
        "medium",
        "Reports were lost, so the controller may be wrong about where goods are.",
        "The controller has asked the PLC for its state. Check the orders that are held next.",
        one_off=True,
    ),
    "plc-restart": AlarmKind(
        "medium",
        "The PLC lost power, or was given a new program.",
        "Check that the goods in the cell are where the page shows them.",
        one_off=True,
    ),
    "mismatch": AlarmKind(
        "high",
        "The plant file describes other equipment than the PLC has.",
        "Correct the key that the text names, or the PLC's program. Then retry any orders that were held.",
    ),
    "old-work": AlarmKind(
        "medium",
        "This journal is new. The cell was driven before, and may hold goods of earlier orders.",
        "Collect what the cell sets aside or finishes for those orders, and settle them in the WMS by hand.",
        one_off=True,
    ),
    "stuck": AlarmKind(
        "high",
        "The PLC seems alive, but messages between it and the controller do not get through.",
        "The alarm's text names the tag, and what to check. twin probe shows what the tag holds.",
        halts=True,
    ),
    "set-aside": AlarmKind(
        "medium",
        "A value made no sense, or did not fit its field. It cost one tote or one command, and work goes on.",
        "Look at the tote. If it comes often, change the binding that the alarm's text names.",
        one_off=True,
    ),
    "topic": AlarmKind(
        "medium",
        "The messages on one topic do not have the form that the plant file describes.",
        "Compare a message with the topic's bindings. twin probe shows both.",
    ),
    "counter": AlarmKind(
        "medium",
        "A counter of the PLC was reset, or wraps early. Reports may have been lost just then.",
        "If it always happens at the same number, set the channel's wrap. If not, ask why the PLC restarted.",
        one_off=True,
    ),
    "clock": AlarmKind(
        "low",
        "The PLC was restarted, or its clock was set or wrapped. No order is harmed.",
        "Nothing, if that was expected. plc.time should be a millisecond counter, not the time of day.",
        one_off=True,
    ),
    "clock-stopped": AlarmKind(
        "low",
        "The PLC's program does not update plc.time. Travel times are measured less exactly.",
        "Have the program copy its millisecond counter there at each heartbeat.",
    ),
    "order-file": AlarmKind(
        "low",
        "A file in the shadow's order folder cannot be read, so its totes cannot be compared.",
        "Mend the file. It is read again when it changes.",
        one_off=True,
    ),
    "policy": AlarmKind(
        "low",
        "The policy that the plant file names has a fault. The default policy decided in its place.",
        "Give this alarm's text to whoever wrote the policy.",
        one_off=True,
    ),
    "planner": AlarmKind(
        "low",
        "The planner failed or ran out of time. A simpler rule decided, which costs some throughput.",
        "If it comes often, give the planner more time, or the computer less other work.",
    ),
    "drift": AlarmKind(
        "low",
        "The device is worn or was adjusted, or the plant file has the wrong speed for it.",
        "Have the device inspected. If it is sound, run twin calibrate and change the plant file.",
    ),
}

_UNLISTED = AlarmKind("medium", "The alarm's text gives the cause.", "Inspect the cell.")


def alarm_family(code: str) -> str:
    """``lane-3`` and ``lane-7`` are counted together, as ``lane``."""
    return code.rstrip("0123456789-")


def alarm_kind(own: Mapping[str, AlarmKind], code: str, text: str) -> AlarmKind:
    """``own`` are the cell's alarms. The longest listed start of the code counts: ``drift-crane-2``."""
    while code:
        if kind := own.get(code) or COMMON_ALARMS.get(code):
            return next((case for start, case in kind.by_text.items() if text.startswith(start)), kind)
        code = code.rpartition("-")[0]
    return _UNLISTED
