from tests.command_line import twin


def test_the_sorter_study_judges_all_nine_observations_and_draws_its_curves(tmp_path):
    outcome = twin("study", "sorter", "--quick", "--json", "-o", tmp_path / "study.html")
    rows = outcome.json["rows"]
    assert outcome.code == 0
    assert rows[0].keys() >= {"study", "claim", "published", "measured", "holds", "note"}
    assert {row["claim"][0] for row in rows if row["claim"][1] == "."} == set("123456789")
    assert all(row["note"].startswith("Not reproduced") != row["holds"] for row in rows)
    (level,) = (row for row in rows if row["claim"].startswith("4."))
    assert (level["holds"], "fitted" in level["note"]) == (False, True)
    (point,) = (row for row in rows if row["curve"])
    assert (point["holds"], point["series"], point["x"]) == (True, "profile A", 16)
    assert (
        (tmp_path / "study.html").read_text("utf-8").count("<svg")
        >= len({row["curve"] for row in rows} - {""})
        > 0
    )


def test_an_unknown_study_is_named():
    outcome = twin("study", "sortr")
    assert (outcome.code, "did you mean 'sorter'" in outcome.err) == (2, True)


def test_a_comparison_draws_its_curve(tmp_path, monkeypatch):
    monkeypatch.setattr("twin.runtime.simulation.jobs._cores", lambda: 1)
    vary = ("--vary=cells.sorter.lanes=4,8,12", "--seeds=2", "--duration=15m")
    assert twin("compare", "sorter", *vary, "-o", tmp_path / "lanes.html").code == 0
    assert "<svg" in (tmp_path / "lanes.html").read_text("utf-8")
