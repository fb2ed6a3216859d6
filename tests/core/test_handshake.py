"""Both ends of the handshake, joined by a wire that loses, repeats and reorders."""

from random import Random
from typing import Annotated, NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.core import handshake
from twin.core.ends import ControllerEnd, ObserverEnd, PlantClock, PlcEnd, Position
from twin.core.handshake import SEQ_WRAP, SERIAL_WRAP
from twin.core.signals import Channel, Layout, Overflow, Signals
from twin.core.tags import UInt32
from twin.runtime.journal.entries import adapter


class Left(NamedTuple):
    n: Annotated[UInt32, ""]


class Right(NamedTuple):
    n: Annotated[UInt32, ""]


class Push(NamedTuple):
    n: Annotated[UInt32, ""]


class Pull(NamedTuple):
    n: Annotated[UInt32, ""]


LAYOUT = Layout(
    "cell",
    Signals(
        [Channel("eye", "left", Left, ring=4), Channel("eye", "right", Right, ring=1)],
        [Channel("arm", "push", Push, ring=2), Channel("arm", "pull", Pull, ring=8)],
    ),
)


class Pair:
    """The controller answers report n with command n. ``trouble`` is the chance of each mishap."""

    def __init__(self, seed=0, trouble=0.0, start=0):
        self.random, self.trouble = Random(seed), trouble
        self.plc = PlcEnd(LAYOUT, boot=1, watchdog_seconds=1e9)
        self.controller = ControllerEnd(LAYOUT, 7)
        self.to_plc, self.to_controller, self.image = [], [], {}
        self.reported, self.heard, self.done = 0, [], []
        for sender in self.plc.outbox.senders.values():
            sender.done = start
        for receiver in self.plc.inbox.receivers.values():
            receiver.start_after(start)
        self.plc.outbox.serial = SERIAL_WRAP - 5 if start else 0
        self.connect()

    def connect(self):
        self.controller.disconnect()
        self.to_plc.clear()
        self.to_controller.clear()
        self.plc.republish()
        self.plc.beat(0)
        for block, values in self.plc.writes():
            self.image[block] = values
            self.controller.see(block, values)

    def restart_controller(self):
        saved = adapter(Position).dump_json(self.controller.position())
        self.controller = ControllerEnd(LAYOUT, 7)
        if (position := adapter(Position).validate_json(saved)) is not None:
            self.controller.restore(position)
        self.connect()

    def report(self):
        self.reported += 1
        self.plc.report(self.random.choice((Left, Right))(self.reported), 0)

    def carry(self, wire, see):
        in_flight, wire[:] = wire[:], []
        for write in in_flight:
            if self.random.random() < self.trouble:
                wire.append(write)  # comes later, or again
            if self.random.random() >= self.trouble:
                see(*write)

    def step(self, beat=False):
        if beat:
            self.plc.beat(0)
            self.controller.beat()
        writes = self.plc.writes()
        self.image.update(writes)
        self.to_controller += writes
        self.carry(self.to_controller, self.controller.see)
        self.controller.join()
        while self.controller.owning and (frame := self.controller.inbox.take()):
            self.heard.append(frame.message[0])
            self.controller.send(self.random.choice((Push, Pull))(frame.message[0]), 0)
        self.to_plc += self.controller.writes()
        self.carry(self.to_plc, lambda block, values: self.plc.see(block, values, 0))
        while (command := self.plc.take(0)) is not None:
            self.done.append(command.n)

    def calm_down(self):
        self.trouble = 0.0
        for _ in range(4 * self.reported + 10):
            self.step(beat=True)
            idle = self.controller.owning and not self.controller.outbox.unacknowledged
            if idle and len(self.done) >= self.reported:
                break


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    trouble=st.sampled_from([0.0, 0.1, 0.4]),
    start=st.sampled_from([0, SEQ_WRAP - 3, SEQ_WRAP // 2 - 2]),
    actions=st.lists(
        st.sampled_from(["report"] * 5 + ["step"] * 3 + ["beat", "cut", "restart"]), min_size=20, max_size=120
    ),
)
def test_every_message_is_acted_on_once_and_in_order(seed, trouble, start, actions):
    pair = Pair(seed, start=start)
    for _ in range(2):  # the first messages show a newcomer where the serials stand
        pair.report()
        pair.calm_down()
    pair.trouble = trouble
    for action in actions:
        if action in ("step", "beat"):
            pair.step(beat=action == "beat")
        else:
            {"report": pair.report, "cut": pair.connect, "restart": pair.restart_controller}[action]()
    pair.calm_down()
    assert pair.heard == pair.done == list(range(1, pair.reported + 1))
    assert not pair.controller.inbox.missed
    assert not pair.controller.forgot_commands


def test_payload_is_written_before_its_number():
    plc = PlcEnd(LAYOUT, 1, 0)
    plc.report(Left(9), 1.5)
    (slot, payload), (head, numbers) = plc.writes()
    assert [tag.name.rpartition(".")[2] for tag in slot.tags] == ["n", "cause", "serial", "time", "seq"]
    assert (slot.name, payload) == ("cell.eye.left.1", (9, 0, 1, 1500, 1))
    assert (head.tags[-1].name, numbers[-1]) == ("cell.eye.left.seq", 1)


def test_a_slot_whose_number_is_old_is_not_believed():
    plc = PlcEnd(LAYOUT, 1, 0)
    push = LAYOUT.commands[1]
    plc.see(push.head, (0, 1), 0)
    plc.see(push.slots[1], (42, 0, 0, 0, 0), 0)
    assert plc.take(0) is None
    plc.see(push.slots[1], (42, 0, 0, 0, 1), 0)
    assert (plc.take(0), plc.take(0)) == (Push(42), None)


def test_an_ack_of_nothing_loses_no_report():
    pair = Pair()
    pair.plc.report(Left(1), 0)
    pair.plc.see(LAYOUT.reports[2].ack, (500,), 0)
    assert pair.plc.outbox.unacknowledged == 1


@pytest.mark.parametrize(("away", "missed"), [(4, 0), (5, 1), (30, 26)])
def test_an_observer_that_is_lapped_knows_how_many_it_missed(away, missed):
    pair, observer = Pair(), ObserverEnd(LAYOUT)

    def poll():
        for block in observer.watched:
            observer.see(block, pair.image.get(block, block.zeros))
        observer.join()
        for block in observer.unread():
            observer.see(block, pair.image[block])
        return [frame.message.n for frame in iter(observer.inbox.take, None)]

    pair.calm_down()
    assert poll() == []
    for number in range(1, away + 1):
        pair.plc.report(Left(number), 0)
        pair.step()
    assert poll() == list(range(missed + 1, away + 1))
    assert observer.inbox.missed == missed
    assert not hasattr(observer, "writes")


def test_commands_are_not_repeated_to_a_plc_that_lost_its_memory():
    pair = Pair()
    pair.calm_down()
    pair.controller.send(Push(99), 0)
    pair.plc = PlcEnd(LAYOUT, boot=2, watchdog_seconds=1e9)
    pair.connect()
    assert pair.controller.join() is True
    pair.report()
    pair.calm_down()
    assert pair.done == [1]


def test_a_second_controller_writes_nothing():
    pair, second = Pair(), ControllerEnd(LAYOUT, 8)
    pair.calm_down()
    for block in second.watched:
        second.see(block, pair.image[block])
    second.join()
    second.send(Push(1), 0)
    assert (second.rival, second.writes()) == (7, [])


def test_the_next_controller_takes_up_where_the_last_one_left():
    pair = Pair()
    for _ in range(9):
        pair.report()
        pair.calm_down()
    for write in pair.controller.goodbye():
        pair.plc.see(*write, 0)
    pair.report()
    pair.plc.beat(0)
    pair.image.update(pair.plc.writes())
    pair.controller = ControllerEnd(LAYOUT, 8)
    for write in pair.image.items():
        pair.controller.see(*write)
    for _ in range(3):
        pair.report()
        pair.calm_down()
    assert pair.heard == pair.done == list(range(1, 14))
    assert pair.controller.inbox.in_step


def test_an_observer_is_not_stopped_by_holes_among_old_messages():
    pair, observer = Pair(), ObserverEnd(LAYOUT)
    pair.calm_down()
    for report in (Right(1), *map(Left, range(2, 12))):
        pair.plc.report(report, 0)
        pair.step()
    for write in pair.image.items():
        observer.see(*write)
    observer.join()
    assert [frame.message.n for frame in iter(observer.inbox.take, None)] == [1, 11]


def test_the_watchdog_needs_a_heartbeat_that_changes():
    plc = PlcEnd(LAYOUT, 1, watchdog_seconds=3)
    assert not plc.supervised(0)
    plc.see(LAYOUT.controller, (7, 1), 10)
    plc.see(LAYOUT.controller, (7, 1), 12)
    plc.see(LAYOUT.controller, (8, 2), 12)
    assert (plc.supervised(12.9), plc.owner) == (True, 7)
    assert not plc.supervised(13.1)


def test_a_controller_that_died_after_one_heartbeat_is_heard_at_once_when_it_returns():
    plc = PlcEnd(LAYOUT, boot=1, watchdog_seconds=3)
    for clock in (0, 10):
        assert not plc.supervised(clock)
        controller = ControllerEnd(LAYOUT, 7)
        plc.republish()
        plc.beat(clock)
        for write in plc.writes():
            controller.see(*write)
        controller.join()
        for write in controller.writes():
            plc.see(*write, clock)
        assert plc.supervised(clock)


def test_reports_that_find_no_room_are_counted(monkeypatch):
    monkeypatch.setattr(handshake, "BACKLOG_LIMIT", 6)
    pair = Pair()
    for number in range(10):
        pair.plc.report(Left(number), 0)
    pair.reported = 7
    pair.calm_down()
    assert pair.heard == [*range(6), *Overflow(dropped=4)]


def test_plant_time_runs_on_when_the_plc_clock_wraps():
    clock = PlantClock(plc_ms=2**32 - 500)
    assert clock.seconds(700) == 1.2
    assert clock.plc_time(0.2) == 2**32 - 300


@pytest.mark.parametrize("former", [2, 500])
def test_a_plc_is_not_misled_by_a_head_that_was_meant_for_its_last_life(former):
    plc, push = PlcEnd(LAYOUT, 2, 0), LAYOUT.commands[1]
    plc.see(push.head, (former - 1, former), 0)
    assert plc.take(0) is None
    plc.see(push.slots[1], (42, 0, 1, 0, 1), 0)
    plc.see(push.head, (0, 1), 0)
    assert (plc.take(0), plc.inbox.idle) == (Push(42), True)
