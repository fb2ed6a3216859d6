from twin.studies import miniload


def test_the_papers_tables_reproduce_and_fitted_values_are_marked():
    rows = list(miniload.rows(quick=True))
    assert [(row.claim, row.better) for row in rows if not row.holds] == [
        ("Simulated, Table 11, batch 375: lines/h", True),
        ("Simulated, Table 12, batch 375: lines/h", True),
        ("Simulated: full turnover over class-based", False),
    ]
    timed = [row for row in rows if any(f"Table {number}" in row.claim for number in (7, 8, 9, 10, 12))]
    assert len(timed) > 20
    assert all("Fitted" in row.note for row in timed)
    rates = [(row.series, row.x) for row in rows if row.curve == "Lines an hour against lines in a batch"]
    assert rates == [(name, lines) for name in ("class-based", "full turnover") for lines in (125, 250, 375)]
