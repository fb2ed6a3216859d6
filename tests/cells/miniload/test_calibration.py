import pytest

from tests.plants import run_of
from twin.cells.miniload.calibration import calibrate
from twin.runtime.controller import Controller
from twin.runtime.simulation import Simulation


def observe(plant_keys, equipment_keys, rate=1.0):
    """Drives equipment that differs from the plant file. Gives the devices that drifted, and the fit."""
    believed = run_of("miniload", **plant_keys)
    simulation = Simulation(run_of("miniload", **plant_keys | equipment_keys), Controller(believed))
    cell, timings = simulation.controller.cells["miniload"], []
    cell.on_timing = timings.append
    simulation.world.machines["miniload"].slow(rate, 86_400)
    simulation.run_until(3600)
    return sorted(cell.record.alarms), calibrate(cell.config, timings)


def test_a_true_twin_is_left_as_it_is():
    alarms, fitted = observe({}, {})
    config = run_of("miniload").plant.cells["miniload"]
    assert alarms == []
    assert fitted == pytest.approx({key: getattr(config, key) for key in fitted}, rel=1e-3)
    assert len(fitted) == 5


def test_a_crane_that_drags_in_everything_is_flagged_and_fitted():
    alarms, fitted = observe({}, {}, rate=0.9)
    assert alarms == ["drift-crane-1", "drift-fork-1"]
    assert fitted["speed_m_per_s"] == pytest.approx(2.7, rel=0.02)
    assert fitted["lift_speed_m_per_s"] == pytest.approx(0.6, rel=0.02)
    assert fitted["handling_seconds"] == pytest.approx(10)


def test_one_slow_drive_is_told_from_the_other():
    alarms, fitted = observe({"storage": "random", "acceleration": False}, {"speed_m_per_s": 2.7})
    assert alarms == ["drift-crane-1"]
    expected = {"speed_m_per_s": 2.7, "lift_speed_m_per_s": 2 / 3, "handling_seconds": 9}
    assert fitted == pytest.approx(expected, rel=0.02)


def test_a_lower_top_speed_is_told_from_a_lower_acceleration():
    keys = {"storage": "random", "acceleration_m_per_s2": 1.0}
    _, fitted = observe(keys, {"speed_m_per_s": 2.7})
    assert fitted["speed_m_per_s"] == pytest.approx(2.7, rel=0.02)
    assert fitted["acceleration_m_per_s2"] == pytest.approx(1.0, rel=0.02)
