from twin.studies import brigade


def fcfs_case(table):
    return next(each for each in brigade._FULL if (each.table, each.control) == (table, "FCFS"))


def test_the_delays_of_shared_totes_are_among_the_verdicts():
    rows = list(brigade._simulated(fcfs_case(15), totes=20))
    assert [(row.published, row.curve) for row in rows] == [(52.34, ""), (2.60, ""), (3.37, "")]


def test_a_delay_beyond_its_tolerance_does_not_hold_and_says_why():
    _, blocked, hand_off = brigade._the_same(fcfs_case(15), 52.34, blocked=1.5, hand_off=3.4).values()
    assert (blocked.holds, hand_off.holds) == (False, True)
    assert blocked.note.startswith("Not reproduced") and "18 to 20 lines" in blocked.note
    assert hand_off.note == "tolerance 0.5."


def test_the_standard_cases_lie_on_curves_over_the_size_of_an_order():
    utilisation, *_ = brigade._simulated(fcfs_case(14), totes=20)
    assert utilisation.curve == "Utilisation, % against lines in an order"
    assert (utilisation.series, utilisation.x) == ("FCFS", 4)
