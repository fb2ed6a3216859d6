import pytest

from twin.reports import report_of
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import simulate


@pytest.mark.parametrize(
    ("speed", "station_seconds", "demand", "said"),
    [
        (0.25, 1, {}, "The bottleneck is belt slow, at 9"),
        (1.0, 6, {}, "The bottleneck is station dock, at 9"),
        (0.25, 1, {"totes_per_hour": 250}, "would be belt slow, now at 2"),
    ],
)
def test_the_report_names_the_belt_or_station_that_sets_the_pace(
    tmp_path, speed, station_seconds, demand, said
):
    ship = {
        "kind": "conveyor",
        "link": "plc",
        "scanners": ["scan"],
        "reject": "hospital",
        "belts": [
            {"from": "infeed", "to": "scan", "length_m": 10},
            {"from": "scan", "to": "d1", "length_m": 4},
            {"from": "d1", "to": "hospital", "length_m": 4},
            {"from": "d1", "to": "dock", "length_m": 4, "speed_m_per_s": speed, "name": "slow"},
        ],
        "stations": {"dock": {"seconds": station_seconds}},
        "rules": [{"to": ["dock"]}],
        "demand": {"totes": 200, **demand},
    }
    plant = build_plant({"links": {"plc": {"url": "modbus://127.0.0.1:5020"}}, "cells": {"ship": ship}})
    assert simulate(Run(plant), tmp_path / "run.db")["cells"]["ship"]["totes_delivered"] == 200
    report = report_of(tmp_path / "run.db", lambda *_: None)
    assert said in report and "<dt>exits: dock</dt><dd>200</dd>" in report
    assert '<td>belt d1-hospital</td><td class="number">0</td>' in report
