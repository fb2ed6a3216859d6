"""Each checker fires when the model is commanded to do wrong."""

from simpy import Environment

from tests.plants import run_of
from twin.cells.machine import Port
from twin.cells.workstation.model import WorkstationModel
from twin.cells.workstation.signals import Call, Done, Job, Move, Open, Outcome
from twin.planning.picking_trips import Buffer


class Bench:
    """Orders 1 and 2 have two lines each, and their four pallets stand in sequence."""

    def __init__(self, **keys):
        self.env, self.reports, self.jobs = Environment(), [], 0
        setup = run_of("workstation", demand__overtaking=0, **keys).setups["workstation"]
        self.model = WorkstationModel(setup, Port(self.env, self.reports.append))
        self.model.supervise(True)
        self.send(
            Open(1, "A", 2), Open(2, "B", 2), *(Call(n, line, "sku") for n in (1, 2) for line in (1, 2))
        )

    def send(self, *commands):
        for command in commands:
            self.model.command(command)
        self.env.run()

    def do(self, move, place=0, order_place=0):
        self.jobs += 1
        self.send(Job(self.jobs, move, Buffer.PRODUCT, place, order_place))
        return self.reports[-1]

    def fired(self, drained=False):
        self.model.finish(drained)
        return [violation.check for violation in self.model.violations]


def test_right_picks_fire_nothing_and_take_the_papers_time():
    bench = Bench()
    assert bench.do(Move.PICK, 4, 2).milliseconds == 4000 + 250 * (3 + 2)
    for _ in range(3):
        bench.do(Move.PICK, 1, 1)
    assert bench.fired(drained=True) == []


def test_a_pick_outside_reach_fires_and_is_refused():
    bench = Bench(reach_places=2)
    assert bench.do(Move.PICK, 3, 2).outcome == Outcome.REFUSED
    assert bench.fired() == ["out-of-reach"]


def test_a_drop_outside_reach_fires():
    bench = Bench(reach_places=1)
    bench.do(Move.PICK, 1, 2)
    assert bench.fired() == ["out-of-reach"]


def test_a_pick_onto_the_wrong_order_fires_and_so_does_that_order_when_it_leaves():
    bench = Bench()
    bench.do(Move.PICK, 3, 1)
    assert bench.fired() == ["wrong-order"]
    bench.do(Move.PICK, 1, 1)
    assert bench.fired() == ["wrong-order", "incomplete-order"]


def test_an_order_that_is_left_standing_fires():
    bench = Bench()
    bench.do(Move.CLEAR, order_place=2)
    assert bench.fired(drained=True) == ["incomplete-order"]


def test_a_line_picked_twice_fires():
    bench = Bench()
    for _ in range(2):
        bench.do(Move.PICK, 3, 2)
    assert bench.fired() == ["done-twice"]


def test_an_insertion_into_a_full_carousel_fires_and_is_refused():
    bench = Bench(carousel_places=1)
    assert [bench.do(Move.INSERT).outcome for _ in range(2)] == [Outcome.AS_ASKED, Outcome.REFUSED]
    assert bench.fired() == ["capacity"]


def test_a_pallet_that_vanishes_fires():
    bench = Bench()
    bench.model.products.pop()
    assert bench.fired() == ["conservation"]


def test_a_second_job_at_once_fires_but_a_repeat_is_ignored():
    bench = Bench()
    pick = Job(1, Move.PICK, Buffer.PRODUCT, 1, 1)
    bench.send(pick, pick)
    bench.send(pick)
    assert (bench.fired(), sum(isinstance(report, Done) for report in bench.reports)) == ([], 1)
    bench.send(pick._replace(job=2), pick._replace(job=3))
    assert bench.fired() == ["bad-command"]
