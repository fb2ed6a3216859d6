"""The sorter's decisions, fed by hand."""

import pytest

from tests.plants import run_of
from twin.cells.sorter.signals import (
    RECIRCULATE,
    REJECT,
    Divert,
    Diverted,
    Merged,
    Outcome,
    Pick,
    Read,
    Scan,
    Staged,
    Wave,
)
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.controller import Controller


class Bench:
    def __init__(self, sizes, **keys):
        orders = tuple(Order(name, (Line("sku"),) * size) for name, size in sizes.items())
        self.controller = Controller(run_of("sorter", orders=OrderFile(orders, 0, 0, ()), **keys))
        self.cell, self.desk = self.controller.cells["sorter"], self.controller.desk.state
        self.commands, self.tracked, self.now = [], 0, 0.0
        self.cell.send, self.cell.online = self.commands.append, True
        self.controller.settle(self.cell)

    def feed(self, report):
        self.controller.feed(self.cell, report, self.now)

    def scan(self, barcode, status=Read.GOOD):
        self.tracked += 1
        self.now += 3
        self.feed(Scan(self.tracked, barcode, status))
        return next(each for each in self.commands if type(each) is Divert and each.tote == self.tracked)

    def lanes(self, *barcodes):
        return [self.scan(barcode).lane for barcode in barcodes]

    def waves(self):
        picks = [each for each in self.commands if type(each) is Pick]
        return [[pick.order for pick in picks if pick.wave == n] for n in sorted({p.wave for p in picks})]

    def released(self):
        return [each.wave for each in self.commands if type(each) is Wave and each.release]


def test_the_trace_of_the_papers_table_2():
    sizes = dict(zip(map(str, range(1, 11)), (2, 7, 6, 3, 5, 3, 2, 2, 6, 4), strict=True))
    orders = "3 9 9 2 3 2 7 5 9 4 5 1 10 10 4 9 2 4 3 5 2 3 5 6 6 8 9 9 6 10 3 3 8 2 7 2 2 5 10 1"
    lanes = "1 2 2 0 1 0 0 0 2 3 0 0 0 0 3 2 0 3 1 0 0 1 0 3 3 4 2 2 3 0 1 1 4 1 2 1 1 3 0 4"
    bench = Bench(sizes, lanes=4, policy="ranked")
    # The printed ranking is not quite the last-tote rule, so it is fed in as the upstream sequence.
    for order in (4, 9, 6, 3, 8, 7, 1, 2, 5, 10):
        bench.feed(Staged(f"{order}/1"))
    rows = orders.split()
    barcodes = [f"{order}/{rows[: row + 1].count(order)}" for row, order in enumerate(rows)]
    assert bench.lanes(*barcodes) == [int(lane) for lane in lanes.split()]


@pytest.mark.parametrize(("policy", "winner"), [("oldest", "b"), ("largest", "c"), ("smallest", "d")])
def test_a_freed_lane_is_kept_for_the_best_waiting_order(policy, winner):
    bench = Bench({"a": 2, "b": 3, "c": 4, "d": 2}, lanes=1, policy=policy)
    assert bench.lanes("a/1", "b/1", "c/1", "d/1", "a/2") == [1, 0, 0, 0, 1]
    others = [f"{order}/2" for order in "bcd" if order != winner]
    assert bench.lanes(*others, f"{winner}/2") == [0, 0, 1]


def test_incidental_gives_a_freed_lane_to_whoever_comes():
    bench = Bench({"a": 2, "b": 3, "c": 4}, lanes=1)
    assert bench.lanes("a/1", "b/1", "a/2", "c/1", "b/2") == [1, 0, 1, 1, 0]


def test_enforced_completion_waits_for_scanner_1_to_see_every_tote():
    bench = Bench({"a": 3}, completion="enforced")
    bench.feed(Merged("a/1", True))
    bench.feed(Merged("a/2", True))
    assert bench.lanes("a/1") == [RECIRCULATE]
    bench.feed(Merged("a/3", False))
    assert bench.lanes("a/2") == [1]


def test_an_order_that_the_loop_cannot_hold_need_not_be_complete():
    assert Bench({"big": 99}, completion="enforced").lanes("big/1") == [1]


def test_waves_close_at_their_size_and_a_large_order_has_its_own():
    bench = Bench(
        {"a": 3, "b": 2, "c": 2, "big": 9, "single": 1, "d": 2},
        wave_totes=4,
        wave_max_totes=6,
        release="count",
    )
    assert bench.waves() == [["a", "b"], ["c"], ["big"], ["d"]]
    assert bench.desk.ended["completed"] == 1


@pytest.mark.parametrize(
    ("keys", "scans"),
    [
        ({"release": "sequential"}, 8),
        ({"release": "overlap"}, 4),
        ({"release": "overlap", "overlap_percent": 50}, 2),
        ({"release": "count", "count_totes_per_lane": 0.5}, 6),
    ],
)
def test_the_next_wave_is_released_by_its_rule(keys, scans):
    bench = Bench(dict.fromkeys("abcdef", 2), lanes=4, wave_totes=8, **keys)
    barcodes = [f"{order}/{number}" for number in (1, 2) for order in "abcd"]
    bench.lanes(*barcodes[: scans - 1])
    assert bench.released() == [1]
    bench.scan(barcodes[scans - 1])
    assert bench.released() == [1, 2]


def test_time_alone_makes_no_pick_due():
    bench = Bench(dict.fromkeys("abcd", 2), wave_totes=4)
    assert list(bench.cell.control.propose(60.0)) == []
    bench.scan("a/1")
    assert bench.waves() == [["a", "b"], ["c"]]


def test_unread_and_unknown_totes_go_to_the_reject_lane():
    bench = Bench({"a": 2})
    assert bench.scan("a/1", Read.SEVERAL).lane == REJECT
    assert bench.lanes("", "nobody/1", "a/1", "a/1") == [REJECT, REJECT, 1, REJECT]


def test_a_double_read_is_answered_once():
    bench = Bench({"a": 2})
    bench.scan("a/1")
    bench.feed(Scan(1, "a/1", Read.GOOD))
    assert sum(type(command) is Divert for command in bench.commands) == 1


def test_an_order_is_complete_only_when_the_plc_confirms_it():
    bench = Bench({"a": 2})
    bench.lanes("a/1", "a/2")
    bench.feed(Diverted(1, 1, Outcome.AS_ASKED))
    assert bench.desk.ended["completed"] == 0
    bench.feed(Diverted(2, 1, Outcome.AS_ASKED))
    assert bench.desk.ended["completed"] == 1


def test_a_lane_goes_back_to_an_order_whose_last_tote_missed_it():
    bench = Bench({"a": 2, "b": 2}, lanes=1)
    bench.lanes("a/1", "a/2")
    bench.feed(Diverted(1, 1, Outcome.AS_ASKED))
    assert bench.scan("b/1") == Divert(3, 1, guard=2)
    bench.feed(Diverted(2, RECIRCULATE, Outcome.DIVERTER_FAILED))
    assert bench.lanes("b/2") == [RECIRCULATE]
    bench.feed(Diverted(3, RECIRCULATE, Outcome.GUARDED))
    assert bench.lanes("a/2", "b/1") == [1, 1]


def test_without_a_guard_a_lane_waits_for_its_confirmations():
    bench = Bench({"a": 2, "b": 2}, lanes=1, handover="confirm")
    assert bench.lanes("a/1", "a/2", "b/1") == [1, 1, RECIRCULATE]
    bench.feed(Diverted(1, 1, Outcome.AS_ASKED))
    bench.feed(Diverted(2, 1, Outcome.AS_ASKED))
    assert bench.scan("b/2") == Divert(4, 1, guard=0)


def test_only_an_order_that_is_not_yet_picked_can_be_cancelled():
    bench = Bench(dict.fromkeys("abc", 2), wave_totes=2)
    bench.scan("a/1")
    bench.controller.cancel("a")
    bench.controller.cancel("c")
    assert (bench.desk.ended["cancelled"], list(bench.desk.tickets)) == (1, ["a", "b"])
