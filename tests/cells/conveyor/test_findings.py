"""What is refused, and what twin check says of the rest."""

import json

import pytest

from tests.cells.conveyor.rig import LINE, LOOP, belts, plant_of
from tests.command_line import twin
from twin.cells.conveyor.kind import KIND
from twin.cells.setup import Setup
from twin.core.errors import InputError
from twin.runtime.plant.loading import examples, load_plant


def with_belts(*specs):
    return {"belts": LINE["belts"] + belts(*specs)}


def inspected(keys, latency_seconds=0.06):
    return KIND.inspect(Setup("c", plant_of(LINE | keys).cells["c"], 0), latency_seconds)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (with_belts("x y 2", "y x 2", "y dock9 2"), "the exit dock9 cannot be reached from any source"),
        (with_belts("d2 x 2", "x y 2", "y x 2"), "no exit can be reached from x"),
        (with_belts("side d2 3"), "the divert d2 has no scanner before it on the way from side"),
        ({"scanners": []}, "the divert d1 has no scanner before it"),
        ({"scanners": ["scna"]}, "did you mean 'scan'"),
        ({"rules": [{"to": "d2"}]}, "d2 is not an exit"),
        ({"rules": [{"to": "dock1", "via": "d2"}]}, "can never be served: no way leads through d2 to dock1"),
        ({"reject": "scan"}, "scan is not an exit"),
        (with_belts("d1 d2 9"), "an earlier belt is called d1-d2"),
        (with_belts("d1 d1 9"), "ends at d1, where it begins"),
        ({"belts": belts("a b 1", "b a 1")}, "there is no source"),
        ({"belts": belts("a.b c 1")}, "is not a name"),
        ({"belts": belts("a b 1") * 2001}, "has 2,001 belts; the limit for one cell is 2,000"),
    ],
)
def test_a_layout_that_cannot_work_is_refused_with_the_cause(keys, said):
    with pytest.raises(InputError) as refusal:
        plant_of(LINE | keys)
    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("earlier", "later", "hidden"),
    [
        ({}, {"carrier": "x"}, True),
        ({"carrier": "North*"}, {"carrier": "Northern*", "label": "9*"}, True),
        ({"label": "9??"}, {"label": ["91?", "9[2-4]5"]}, True),
        ({"label": "9?"}, {"label": "9*"}, False),
        ({"label": "9[!1]*"}, {"label": "9?"}, False),
        ({"carrier": "North*", "label": "9*"}, {"carrier": "North"}, False),
        ({"carrier": "North"}, {"carrier": ["North", "South"]}, False),
    ],
)
def test_a_rule_behind_a_wider_one_can_never_match(earlier, later, hidden):
    rules = [{"when": earlier, "to": "dock1"}, {"when": later, "to": "dock2"}]
    expected = ["rule 2, to dock2, can never match: rule 1 takes all its totes first"]
    assert inspected({"rules": rules}).warnings == expected * hidden


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rules": [{"to": "dock1"}]}, "no rule sends totes to dock2"),
        (
            {"rules": [{"when": {"zone": "[9-0]"}, "to": ["dock1", "dock2"]}]},
            "no text fits its pattern for zone",
        ),
        ({"scanners": ["d1"]}, "the scanner d1 is too close to its divert"),
        ({"reject": "dock1", "rules": [{"to": ["dock2", "hospital"]}]}, "straight on from d1 no way leads"),
        (LOOP | {"routing": "shortest"}, "can fill and lock"),
        ({"divert_seconds": 1}, "a diverter takes longer than the gap"),
    ],
)
def test_a_risk_is_a_warning(keys, said):
    found = inspected(keys)
    assert ([said in warning for warning in found.warnings], found.faults) == ([True], [])


@pytest.mark.parametrize(
    ("keys", "bound", "set_by"),
    [
        ({}, 4000, ["belt in-scan"]),
        (
            {"stations": {"dock1": {"seconds": 6}, "dock2": {"seconds": 4}}},
            1500,
            ["station dock1", "station dock2"],
        ),
        (
            {"belts": belts("in scan 9", "scan d1 4 0.5", "d1 hospital 3", "d1 dock1 3", "d1 dock2 3")},
            2000,
            ["belt scan-d1"],
        ),
        (
            LOOP | {"stations": {"d3": {"seconds": 8}}, "rules": [{"to": "dock1", "via": "d3"}]},
            450,
            ["station d3"],
        ),
    ],
)
def test_the_bound_is_the_maximum_flow(keys, bound, set_by):
    facts = inspected(keys).facts
    assert (facts["bound_totes_per_hour"], facts["bound_set_by"]) == (pytest.approx(bound), set_by)


def test_twin_check_prints_the_bound_and_fails_for_a_link_that_is_too_slow():
    sound = twin("check", "conveyor")
    assert (sound.code, "warning" in sound.out) == (0, False)
    assert "upper limit: 4,000 totes an hour, set by belt merge-join" in sound.out
    slow = twin("check", "conveyor", "--set", "links.plc.interval_seconds=3", "--json")
    (fault,) = json.loads(slow.out)["cells"]["conveyor"]["faults"]
    assert slow.code == 2
    assert fault.startswith("the scanner scan is too close to the divert d1")


def test_a_mistake_in_a_belt_is_named_once_with_that_belts_own_line(tmp_path):
    lines = examples()["conveyor"].read_text("utf-8").replace('to = "dock2"', 'to = "dock 2"').splitlines()
    (path := tmp_path / "site.toml").write_text("\n".join(lines), "utf-8")
    number = next(number for number, line in enumerate(lines, 1) if "dock 2" in line)
    with pytest.raises(InputError) as refusal:
        load_plant(path)
    assert refusal.value.place == f"line {number}: cells.conveyor.belts.8.to"
    assert "\n" not in refusal.value.cause
