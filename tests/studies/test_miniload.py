from twin.studies import miniload


def test_the_papers_tables_reproduce_and_fitted_values_are_marked():
    rows = list(miniload.rows(quick=True))
    assert [row.claim for row in rows if not row.holds] == []
    timed = [row for row in rows if any(f"Table {number}" in row.claim for number in (7, 8, 9, 10, 12))]
    assert len(timed) > 20
    assert all("Fitted" in row.note for row in timed)

    one_sided = [row for row in rows if "tolerance" not in row.note]
    assert len(one_sided) == 3
    assert all("does not reproduce, and is checked only" in row.claim for row in one_sided)
    rates = [(row.series, row.x) for row in rows if row.curve == "Lines an hour against lines in a batch"]
    assert rates == [(name, lines) for name in ("class-based", "full turnover") for lines in (125, 250, 375)]
