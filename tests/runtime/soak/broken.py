"""Controllers with one classic bug each. A test puts the bug into the code, as a bad commit would."""

from collections.abc import Callable
from typing import NamedTuple

from twin.cells.miniload import signals as miniload
from twin.cells.miniload.control.dispatch import Dispatcher
from twin.cells.sorter import signals as sorter
from twin.cells.sorter import waves
from twin.cells.sorter.control import SorterControl
from twin.cells.sorter.lanes import Lanes
from twin.core.handshake import Receiver
from twin.runtime import recovery


class Bug(NamedTuple):
    plant: str
    check: str
    plant_it: Callable
    options: tuple[str, ...]  # they only make the test quicker; the benchmark does without


BUGS = {}
QUICK_TO_DRAIN = ("--set", "cells.miniload.batch_lines=10")
MAY_REFUSE_A_LANE = ("--set", "cells.sorter.policy=tracking")  # or the first refusal is `needless`
SOON_RESTARTED = ("--set", "faults=[{kind='controller-restart',per_hour=6}]")


def bug(plant, check, *options):
    return lambda plant_it: BUGS.setdefault(plant_it.__name__, Bug(plant, check, plant_it, options))


def around(patch, owner, name):
    """The decorated function replaces a method, and gets the real one as its first argument."""
    real = getattr(owner, name)
    return lambda wrapper: patch.setattr(owner, name, lambda *given, **named: wrapper(real, *given, **named))


@bug(
    "sorter",
    "one-order-per-lane",
    "--set",
    "soak.mix=0",
    "--set",
    "faults=[{kind='failed-divert',per_hour=60}]",
)
def frees_a_lane_early(patch):
    """It trusts a tote that is only on its way, and so sets no guard."""
    patch.setattr(Lanes, "guard", lambda *_: 0)


@bug("sorter", "done-twice", "--set", "faults=[{kind='double-read',per_hour=30}]")
def acts_on_a_repeat(patch):
    @around(patch, SorterControl, "_scanned")
    def _(real, control, scan, now):
        control.state.last_tracked = 0
        control.state.passages.pop(scan.tote, None)
        real(control, scan, now)


@bug("sorter", "done-twice", "--set", "faults=[{kind='repeats',per_hour=20}]")
def takes_a_repeat_on_the_link_for_news(patch):
    @around(patch, Receiver, "see_slot")
    def _(real, receiver, values):
        if 0 < values[-1] == receiver.taken:
            receiver.taken -= 1
        real(receiver, values)


@bug("sorter", "deadline")
def forgets_a_no_read(patch):
    @around(patch, SorterControl, "_scanned")
    def _(real, control, scan, now):
        if scan.status == sorter.Read.GOOD:
            real(control, scan, now)


@bug("sorter", "false-report")
def takes_a_command_for_a_confirmation(patch):
    @around(patch, SorterControl, "_divert")
    def _(real, control, divert, now):
        real(control, divert, now)
        if control._is_lane(divert.lane):
            control._end_passage(divert.tote, divert.lane, now)


@bug("sorter", "bounded-state", "--duration", "1h", "--set", "soak.mix=0")
def leaks_per_tote(patch):
    @around(patch, SorterControl, "_forget_tote")
    def _(real, control, barcode):
        vars(control).setdefault("history", []).append((barcode, control.state.totes[barcode]))
        real(control, barcode)


@bug("sorter", "liveness", "--duration", "1m", "--set", "soak.patience=40m")
def never_releases_a_wave(patch):
    patch.setattr(waves, "_reason_to_release", lambda *_: "")


@bug("sorter", "liveness", "--set", "soak.patience=40m", "--set", "soak.mix=0", *MAY_REFUSE_A_LANE)
def starves_an_order(patch):
    """The second order never gets a lane, while all the others do."""

    @around(patch, SorterControl, "_assign")
    def _(real, control, job):
        return (sorter.RECIRCULATE, "later") if job.id == "W1-2" else real(control, job)


@bug("miniload", "two-trays-in-a-slot", *QUICK_TO_DRAIN)
def double_books_a_slot(patch):
    """Now and then it stores a tray where the crane's first stored tray stands."""

    @around(patch, Dispatcher, "slots")
    def _(real, dispatcher, aisle, tray):
        slots, reason = real(dispatcher, aisle, tray)
        first = vars(dispatcher).setdefault("first", slots[0])
        return ([first], reason) if aisle.crane.job % 10 == 0 else (slots, reason)


@bug("miniload", "done-twice", *SOON_RESTARTED, *QUICK_TO_DRAIN)
def resends_a_finished_job_after_a_restart(patch):
    @around(patch, recovery, "recover")
    def _(real, journal, run):
        controller, sessions = real(journal, run)
        cell = controller.cells["miniload"]
        jobs = [decision.command for _, decision in cell.recent if type(decision.command) is miniload.Job]
        for job in jobs[:1]:
            cell.send(job)
        return controller, sessions


@bug("sorter", "recovery", *SOON_RESTARTED)
def changes_its_state_while_proposing(patch):
    """The journal holds commands, not proposals, so a restart loses the change."""

    @around(patch, SorterControl, "_route")
    def _(real, control, tracked):
        control.state.counts.refused += 1
        return real(control, tracked)


@bug("sorter", "crash", "--set", "soak.mix=10")
def trips_over_an_unknown_barcode(patch):
    @around(patch, SorterControl, "_sight")
    def _(real, control, barcode, place, uptime):
        if barcode.startswith("STRAY"):
            control.state.totes[barcode]
        return real(control, barcode, place, uptime)
