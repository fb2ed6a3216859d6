import json
import re
from html.parser import HTMLParser
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.command_line import twin
from tests.dashboard.rig import MARKUP
from tests.plants import run_of
from twin.core.orders import Line, Order
from twin.dashboard.journal_board import JournalBoard
from twin.dashboard.views import drawing
from twin.reports import study_html
from twin.reports.plots import ticks
from twin.runtime.controller import Controller
from twin.runtime.journal.entries import Differed
from twin.runtime.journal.file import reading
from twin.runtime.recovery import recorded
from twin.runtime.simulation import Simulation


class Report(HTMLParser):
    """Its texts and lines, once it is known to load nothing and to run nothing."""

    def __init__(self, html):
        super().__init__()
        self.texts, self.lines = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "img", "link") and not {"src", "href"} & dict(attributes).keys()
        if tag == "polyline":
            self.lines.append(
                [tuple(map(float, each.split(","))) for each in dict(attributes)["points"].split()]
            )

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def report_on(path):
    done = twin("report", path)
    assert done.code == 0, done.err
    return Report(path.with_suffix(".html").read_text(encoding="utf-8"))


def test_the_report_on_a_run_agrees_with_its_summary(tmp_path):
    path = tmp_path / "run.db"
    summary = twin("simulate", "sorter", "--duration=1h", "--journal", path, "--json").json
    report = report_on(path)
    assert "No violation." in report.texts and len(report.lines) == 5
    assert report.after("Completed") == str(summary["orders"]["completed"])
    assert report.after("totes sorted") == f"{summary['cells']['sorter']['totes_sorted']:,}"


def test_the_report_on_a_killed_shadow_shows_differences_alarms_and_markup_as_text(tmp_path):
    controller = Controller(run := run_of("sorter", demand__waves=1))
    with recorded(controller, tmp_path / "week.db", "shadow"):
        simulation = Simulation(run, controller)
        simulation.run_until(100)
        controller.accept([Order(MARKUP, (Line("a", barcode="1"), Line("b")))])
        controller.journal.notice("sorter", 100, Differed("diverter.divert", MARKUP, "a", "b", "why"))
        simulation.world.machines["sorter"].inject("jam", 90, Random(0))
        simulation.complete()
    report = report_on(tmp_path / "week.db")
    assert report.after("jam") == "1m 30s"
    assert report.texts.count(MARKUP) == 2 and any("1 decisions differ" in each for each in report.texts)


def test_a_journal_shows_what_the_controller_saw_however_one_gets_to_the_time(tmp_path):
    controller = Controller(run := run_of("sorter", overrides=["journal.snapshot_entries=300"]))
    seen = {}
    with recorded(controller, tmp_path / "run.db", "simulate"):
        simulation = Simulation(run, controller)
        for time in range(101, 2000, 100):
            simulation.run_until(time)
            seen[time] = drawing(controller.cells["sorter"], time)
        simulation.run_until(2100)
    with reading(tmp_path / "run.db") as journal:
        board = JournalBoard(journal)
        for time in (*seen, *Random(0).sample(list(seen), len(seen))):
            board.seek(time)
            assert drawing(board.controller.cells["sorter"], board.time_of("sorter")) == seen[time]
        times = [each.time for each in board.samples]
        assert times == sorted(times)


def test_a_soak_and_a_comparison_are_reported_from_their_json(tmp_path):
    soak = twin("soak", "sorter", "--seeds=1", "--duration=1h", "--json")
    (tmp_path / "soak.json").write_text(soak.out, encoding="utf-16")  # as PowerShell's > does
    assert report_on(tmp_path / "soak.json").after("Faults injected") == str(soak.json["faults_injected"])

    def row(lanes, mean):
        known = {"mean": mean, "interval": None, "difference": None, "difference_interval": None}
        return {"metric": "ratio", "settings": {"lanes": lanes}, **known}

    rows = [row("12", 0.8), row("4", 0.2), row("6", 0.5), row("8", None)]
    comparison = {"runs": 4, "seeds": [0], "confidence": 0.95, "violations": [], "rows": rows}
    (tmp_path / "compare.json").write_text(json.dumps(comparison))
    [[(x4, y4), (x6, y6), (x12, y12)]] = report_on(tmp_path / "compare.json").lines
    assert (x6 - x4) / (x12 - x4) == pytest.approx(1 / 4) and (y4 - y6) / (y4 - y12) == pytest.approx(1 / 2)


def test_a_study_draws_one_line_for_each_series_and_flags_a_claim_that_fails():
    claim = {"study": "sorter", "claim": MARKUP, "published": 1.0, "measured": 1.1, "holds": True, "note": ""}
    rows = [
        claim | {"curve": "Ratio against lanes", "series": name, "x": x} for name in "AB" for x in (1, 2, 3)
    ]
    report = Report(study_html([*rows, claim | {"holds": False}]))
    assert [len(each) for each in report.lines] == [3, 3]
    assert {"6 of 7 claims hold.", "no", "lanes", MARKUP} <= set(report.texts)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "not a journal"), (b'{"ok": tr', "damaged JSON"), (b'{"ok": true}', "give its journal")],
)
def test_a_file_that_cannot_be_reported_on_leaves_the_old_report(tmp_path, content, cause):
    (tmp_path / "input").write_bytes(content)
    (tmp_path / "input.html").write_text("old")
    done = twin("report", tmp_path / "input")
    assert done.code == 2 and re.search(f"input: .*{cause}", done.err)
    assert (tmp_path / "input.html").read_text() == "old"
    assert "name another file" in twin("report", tmp_path / "input", "-o", tmp_path / "input").err


@given(st.lists(st.integers(-(10**12), 10**12).map(lambda each: each / 1000), min_size=1, max_size=3))
def test_an_axis_spans_its_values_in_a_few_steps(values):
    marks = ticks(values)
    slack = (marks[1] - marks[0]) * 1e-3
    assert marks[0] - slack <= min(values) and max(values) <= marks[-1] + slack and 2 <= len(marks) <= 8
