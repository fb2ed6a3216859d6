"""The plant's time, when this computer's own clock cannot be believed."""

from twin.core.clock import PlantClock

DECADES = 57 * 365 * 86_400.0


def test_a_computer_that_was_started_in_1970_and_then_set_right_goes_by_the_plc():
    clock = PlantClock(plc_ms=5000, plant_ms=5000, wall=10.0, pace=1.0, paced_from=(10.0, 5000))
    assert clock.follow(65_000, DECADES)
    assert (clock.seconds(65_000, DECADES), clock.pace) == (65.0, 1.0)
