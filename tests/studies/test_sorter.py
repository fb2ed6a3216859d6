from twin.studies import sorter


def test_all_nine_observations_are_judged_and_failures_are_said_plainly():
    rows = list(sorter.rows(quick=True))
    assert {row.claim[0] for row in rows if row.claim[1] == "."} == set("123456789")
    assert all(row.note.startswith("Not reproduced") != row.holds for row in rows)

    (level,) = (row for row in rows if row.claim.startswith("4."))
    assert not level.holds
    assert "fitted" in level.note
    (cell,) = (row for row in rows if row.curve)
    assert (cell.holds, cell.series, cell.x) == (True, "profile A", 16)
