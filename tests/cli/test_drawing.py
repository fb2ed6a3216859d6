from tests.command_line import twin


def test_a_study_prints_its_rows_and_draws_its_curves(tmp_path):
    outcome = twin("study", "sorter", "--quick", "--json", "-o", tmp_path / "study.html")
    rows = outcome.json["rows"]
    assert outcome.code == 0
    assert rows[0].keys() >= {"study", "claim", "published", "measured", "holds", "note"}
    assert {row["holds"] for row in rows} == {True, False}
    assert (
        (tmp_path / "study.html").read_text("utf-8").count("<svg")
        >= len({row["curve"] for row in rows} - {""})
        > 0
    )


def test_an_unknown_study_is_named():
    outcome = twin("study", "sortr")
    assert (outcome.code, "did you mean 'sorter'" in outcome.err) == (2, True)


def test_a_comparison_draws_its_curve(tmp_path, monkeypatch):
    monkeypatch.setattr("twin.runtime.jobs._cores", lambda: 1)
    vary = ("--vary=cells.sorter.lanes=4,8,12", "--seeds=2", "--duration=15m")
    assert twin("compare", "sorter", *vary, "-o", tmp_path / "lanes.html").code == 0
    assert "<svg" in (tmp_path / "lanes.html").read_text("utf-8")
