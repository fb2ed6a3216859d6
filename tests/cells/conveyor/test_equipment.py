"""The equipment alone, with a test in the place of the PLC, and each checker made to fire."""

from itertools import pairwise

import pytest
from simpy import Environment

from tests.cells.conveyor.rig import LINE, belts, plant_of
from twin.cells.conveyor.checks import Checks, Tote
from twin.cells.conveyor.equipment import Equipment
from twin.cells.conveyor.keys import Rule
from twin.cells.motion import Motion


class Floor:
    """Every motor runs and every stop is open, until a test says otherwise."""

    def __init__(self, keys):
        self.config, self.env = plant_of(keys).cells["c"], Environment()
        self.found, self.edges = [], []
        self.checks = Checks(self.config, lambda check, detail: self.found.append(check))
        self.equipment = Equipment(self.config, Motion(self.env), self.checks, self)
        for belt in self.config.network.belts:
            self.equipment.run(belt, True)
            self.equipment.release(belt, True)

    def entry(self, belt, covered):
        self.edges.append((self.env.now, belt, "entry", covered))

    def end(self, belt, covered):
        self.edges.append((self.env.now, belt, "end", covered))

    def read(self, point, label):
        self.edges.append((self.env.now, point, "read", label))

    def offer(self, source="in", count=1, **rule):
        for number in range(count):
            tote = Tote(f"{source}{number}", [Rule(**rule)] if rule else ())
            self.equipment.offer(self.config.network.named[source].number, tote)

    def times(self, belt, eye, covered):
        return [time for time, *edge in self.edges if edge == [belt, eye, covered]]


TWO_BELTS = {"belts": belts("in a 9", "a out 5 0.5")}
MERGE = {"belts": belts("in m 4", "side m 4", "m out 4")}


def test_a_free_tote_takes_length_over_speed_and_covers_each_eye_for_its_length():
    floor = Floor(TWO_BELTS)
    floor.offer()
    floor.env.run(60)
    assert floor.times(1, "end", True) == floor.times(2, "entry", True) == [pytest.approx(9)]
    assert floor.times(1, "entry", False) == [pytest.approx(0.6)]
    assert floor.times(2, "end", True) == [pytest.approx(9 + 5 / 0.5)]
    assert floor.checks.exits == {"out": 1}


def test_totes_close_up_to_the_gap_behind_a_closed_stop():
    floor = Floor(TWO_BELTS)
    floor.equipment.release(1, False)
    floor.offer(count=30)
    floor.env.run(100)
    fronts = [metres for _, _, metres in floor.equipment.positions()]
    assert fronts == pytest.approx([9 - 0.9 * place for place in range(10)])
    assert floor.edges[-1][1:] == (1, "end", True)
    floor.equipment.release(1, True)
    floor.env.run(300)
    assert (floor.checks.exits, floor.found) == ({"out": 30}, [])


def test_every_eye_clears_between_two_totes():
    floor = Floor({"belts": belts("in a 4 2", "a b 3.6 0.5", "b out 5 1.5")})
    floor.offer(count=40)
    floor.env.run(200)
    for belt in (1, 2, 3):
        for eye in ("entry", "end"):
            edges = [(time, covered) for time, *which, covered in floor.edges if which == [belt, eye]]
            assert [covered for _, covered in edges] == [True, False] * 40
            assert min(later[0] - earlier[0] for earlier, later in pairwise(edges)) > 0.1


def test_a_belt_whose_motor_is_off_keeps_its_totes_where_they_are():
    floor = Floor(TWO_BELTS)
    floor.offer()
    floor.env.run(4)
    floor.equipment.run(1, False)
    floor.env.run(104)
    assert [metres for _, _, metres in floor.equipment.positions()] == [pytest.approx(4)]
    floor.equipment.run(1, True)
    floor.env.run(200)
    assert floor.times(1, "end", True) == [pytest.approx(109)]


@pytest.mark.parametrize(("later_by", "found"), [(0.3, ["collision"]), (0.7, [])])
def test_two_totes_that_enter_a_merge_together_collide(later_by, found):
    floor = Floor(MERGE)
    floor.offer()
    floor.env.run(later_by)
    floor.offer("side")
    floor.env.run(60)
    assert (floor.found, floor.checks.exits) == (found, {"out": 2})


@pytest.mark.parametrize(
    ("set_at", "found", "place"),
    [
        (13.7, [], "dock1"),
        (13.9, ["diverter-moved"], "hospital"),
        (14.3, ["diverter-moved"], "hospital"),
        (14.7, [], "hospital"),
    ],
)
def test_a_diverter_takes_time_and_must_not_move_under_a_tote(set_at, found, place):
    floor = Floor(LINE)
    floor.offer(to="dock1")
    floor.env.run(set_at)  # the tote reaches d1 at 14 s
    floor.equipment.divert(4, True)
    floor.env.run(60)
    assert (floor.found, floor.checks.exits[place]) == (found, 1)


def test_a_tote_at_another_dock_is_at_the_wrong_exit():
    floor = Floor(LINE)
    floor.equipment.divert(4, True)
    floor.offer(to="dock2")
    floor.env.run(60)
    assert floor.found == ["wrong-exit"]


@pytest.mark.parametrize(("via", "found"), [(["a", "b"], []), (["b", "a"], ["missed-station"])])
def test_stations_must_be_visited_in_their_order(via, found):
    stations = {name: {"seconds": 2} for name in "ab"}
    keys = {"belts": belts("in a 3", "a b 3", "b d 3", "d dock 3", "d rej 3"), "stations": stations}
    floor = Floor(keys | {"scanners": ["a"], "reject": "rej"})
    floor.offer(to="dock", via=via)
    floor.env.run(60)
    assert floor.found == found
    assert floor.times(4, "end", True) == [pytest.approx(12 + 2 * 2)]


def test_a_tote_that_vanishes_breaks_conservation():
    floor = Floor(TWO_BELTS)
    floor.offer(count=2)
    floor.env.run(3)
    floor.equipment._lanes[1].totes.pop()
    floor.equipment.count()
    assert floor.found == ["conservation"]
