"""A shadow of a site's log."""

import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.command_line import twin
from tests.links.telegram.rig import sap
from tests.plants import run_of
from tests.runtime.shadow.sites import ConveyorSite, SorterSite, as_csv
from twin.cells.sorter.signals import Divert
from twin.files.writing import write_table
from twin.runtime.controller import Controller
from twin.runtime.shadow import from_log
from twin.runtime.simulation import Simulation


def shadowed(tmp_path, text, kind="sorter", orders=None, overrides=(), **keys):
    (path := tmp_path / "site.log").write_text(text)
    run = run_of(kind, orders=orders, overrides=list(overrides), **keys)
    controller = Controller(from_log.for_log(run, kind))
    controller.desk.stop_making_up_orders()
    reader = from_log.LogShadow(controller, from_log.read_log(run.plant, kind, path))
    reader.run()
    return reader.tally.summary() | {"log": reader.about(), "ended": controller.desk.state.ended}


def lines_of(result):
    return [each["line"] for each in result["differences"]]


def planted_lines(decisions):
    return [line for line, each in enumerate(decisions, 2) if each.planted]


@pytest.mark.parametrize("planted", [0, 9])
@pytest.mark.parametrize("named", [False, True], ids=["order-file", "labels-name-the-order"])
@pytest.mark.parametrize("seed", range(5))
def test_exactly_the_planted_misroutes_of_a_foreign_sorter_are_found(tmp_path, seed, named, planted):
    site = SorterSite(seed, planted=planted, named=named)
    decisions = list(site.decisions())
    result = shadowed(tmp_path, as_csv(decisions), orders=None if named else site.file, lanes=4)
    assert lines_of(result) == planted_lines(decisions)
    assert bool(planted_lines(decisions)) == bool(planted)
    assert (result["compared"], result["not_compared"]) == (len(decisions), 0)
    assert result["equivalent"] > 0
    assert result["ended"]["completed"] == len(site.orders)


@pytest.mark.parametrize("seed", range(30))
def test_one_wrong_turn_of_any_tote_is_one_difference(tmp_path, seed):
    """An order's first tote may take any free lane, so that turn shows at its second."""
    site, random = SorterSite(seed, unread=0), Random(seed)
    decisions = list(site.decisions())
    row = random.choice([row for row, each in enumerate(decisions) if each.to in site.chutes])
    wrong = random.choice([each for each in (*site.chutes, 999) if each != decisions[row].to])
    decisions[row] = decisions[row]._replace(to=wrong)
    result = shadowed(tmp_path, as_csv(decisions), orders=site.file, lanes=4)
    (siblings,) = (labels for labels in site.orders.values() if decisions[row].label in labels)
    assert [each["label"] in siblings for each in result["differences"]] == [True]


@pytest.mark.parametrize("seed", range(5))
def test_a_log_that_begins_in_the_middle_of_the_work_shows_no_difference(tmp_path, seed):
    site = SorterSite(seed, orders=80)
    decisions = list(site.decisions())[60:]
    result = shadowed(tmp_path, as_csv(decisions), orders=site.file, lanes=4)
    assert result["differences"] == []
    assert result["compared"] > 0.9 * len(decisions)


@pytest.mark.parametrize(
    "keys", [{}, {"policy": "oldest"}, {"policy": "largest"}, {"handover": "confirm"}], ids=str
)
def test_our_own_lanes_show_no_difference_and_another_policy_does(tmp_path, keys):
    simulation, rows = Simulation(run_of("sorter", demand__waves=4, lanes=5, **keys)), ["time,label,to"]
    cell = simulation.controller.cells["sorter"]
    cell.on_decision = lambda each: (
        type(each.command) is Divert
        and rows.append(
            f"{cell.record.now},{cell.control.state.passages[each.command.tote].barcode},{each.command.lane}"
        )
    )
    simulation.complete()
    same = shadowed(tmp_path, "\n".join(rows), lanes=5, **keys)
    other = shadowed(tmp_path, "\n".join(rows), lanes=5, **keys | {"policy": "smallest"})
    assert same["differences"] == []
    assert same["compared"] > 0.9 * len(rows)
    assert 0 < other["differing"] < len(rows) / 3


@pytest.mark.parametrize("planted", [0, 11])
@pytest.mark.parametrize("with_file", [True, False], ids=["order-file", "carrier-column"])
def test_exactly_the_planted_misroutes_of_a_foreign_conveyor_are_found(tmp_path, with_file, planted):
    site = ConveyorSite(1, planted=planted)
    decisions = site.decisions()
    text = "Timestamp,Barcode,Destination,Carrier\n" + "".join(
        f"{each.time},{each.label},{each.to.upper()},{site.carriers.get(each.label, '')}\n"
        for each in decisions
    )
    result = shadowed(tmp_path, text, "conveyor", site.file if with_file else None)
    assert lines_of(result) == planted_lines(decisions)
    assert result["compared"] == len(decisions)
    figures = result["site"]["conveyor"]
    assert figures["read_rate"] == pytest.approx(sum(bool(each.label) for each in decisions) / len(decisions))
    again = sum(bool(each.label) for each in decisions) - len({each.label for each in decisions} - {""})
    assert figures["recirculation"] == pytest.approx(again / len(decisions))


def test_totes_of_no_known_order_are_not_compared(tmp_path):
    decisions = list(SorterSite(1).decisions())
    result = shadowed(tmp_path, as_csv(decisions), lanes=4)
    assert (result["differing"], result["compared"]) == (0, sum(not each.label for each in decisions))
    assert result["causes"][0]["cause"] == "we have no order with this label"


def test_rows_that_cannot_be_used_are_counted_and_located(tmp_path):
    rows = [
        "time,label,to",
        "2026-03-02 06:00:00,A/1,1",
        "yesterday,A/2,1",
        "2026-03-02 06:00:06,B/1,",
        "2026-03-02 06:00:09,A/3,1,extra",
        "2026-03-02 06:00:12,1.23E+12,2",
        "2026-03-02 06:00:15,C/1,2",
        "2026-03-02 06:00:15,C/1,2",
        "1970-01-01 00:00:00,C/2,2",
        "2026-03-02 06:00:21,C/3,2",
        "2026-03-02 06:00:24,A/4,1",
        "2026-03-02 06:00:27,D/1,7",
        "2026-03-02 06:00:30,NoRead,Reject",
    ]
    result = shadowed(tmp_path, "\n".join(rows), lanes=2)
    assert [each["line"] for each in result["log"]["problems"]] == [3, 4, 5, 6, 8, 9, 12]
    assert [result["log"][key] for key in ("rows", "used", "unusable")] == [12, 5, 7]
    assert (result["compared"], result["differing"]) == (5, 0)


_TIMES = (
    lambda moment: moment,
    lambda moment: moment.isoformat(timespec="milliseconds"),
    lambda moment: f"{moment:%d.%m.%Y %H:%M:%S}",
    lambda moment: f"{moment:%m/%d/%Y %I:%M:%S %p}",
    lambda moment: f"{moment:%H:%M:%S}",
    lambda moment: int((moment - datetime(1970, 1, 1)).total_seconds()) * 1000,
)
_LANES = (int, float, str, "CH{}".format, "Lane {}".format)


@settings(max_examples=25)
@given(
    header=st.tuples(
        st.sampled_from(["time", "Time Stamp", "SCAN_TIME", "Zeit", "Time (local)"]),
        st.sampled_from(["label", "Barcode", "Tote ID", "LPN"]),
        st.sampled_from(["to", "Destination", "Chute", " ZIEL "]),
    ),
    suffix=st.sampled_from([".csv", ".tsv", ".xlsx"]),
    time=st.sampled_from(_TIMES),
    lane=st.sampled_from(_LANES),
    newest_first=st.booleans(),
    columns=st.permutations(range(3)),
)
def test_however_the_table_is_saved_the_same_misroutes_are_found(
    header, suffix, time, lane, newest_first, columns
):
    site = SorterSite(3, orders=14, planted=4, unread=0.05)
    decisions, start = list(site.decisions()), datetime(2026, 3, 13, 23, 58)
    words = {0: "recirculate", 999: "REJECT"}
    rows = [
        (time(start + timedelta(seconds=each.time)), each.label, words.get(each.to) or lane(each.to))
        for each in decisions
    ]
    rows = [[row[column] for column in columns] for row in (header, *rows[:: -1 if newest_first else 1])]
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder, f"log{suffix}"), rows[0], rows[1:])
        run = run_of("sorter", orders=site.file, lanes=4)
        reader = from_log.LogShadow(Controller(run), from_log.read_log(run.plant, "sorter", path))
    reader.run()
    assert reader.about()["problems"] == []
    assert [(each.time, each.what.label) for each in reader.tally.first] == [
        (each.time - 3, each.label) for each in decisions if each.planted
    ]


def test_a_log_of_telegrams_gives_the_same_and_the_time_to_answer(tmp_path):
    site, lines = SorterSite(2, planted=9), []
    decisions = list(site.decisions())
    for number, each in enumerate(decisions, 1):
        moment = datetime(2026, 3, 2, 6) + timedelta(seconds=each.time)
        lines.append(f"{moment} {sap('SP', number, 'SCANNER2', each.label)}")
        answer = sap("WT", number, "SCANNER2", each.label, str(each.to), sender="EWM", receiver="PLC")
        lines.append(f"{moment + timedelta(milliseconds=40)} {answer}")
    lines.append(sap("SP", 0, "CP99"))
    link = ["links.plc.url=telegram://127.0.0.1", "links.plc.layout=sap"]
    result = shadowed(tmp_path, "\n".join(lines), orders=site.file, overrides=link, lanes=4)
    assert [each["label"] for each in result["differences"]] == [
        each.label for each in decisions if each.planted
    ]
    assert [each["line"] for each in result["log"]["problems"]] == [len(lines)]
    assert result["site"]["sorter"]["answer_seconds"]["median"] == pytest.approx(0.04, rel=0.03)


def test_the_command_gives_a_summary_a_journal_and_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    decisions = list(SorterSite(1, orders=20, planted=9, named=True).decisions())
    Path("site.csv").write_text(as_csv(decisions) + "soon,A/1,101\n")
    arguments = (
        "shadow",
        "sorter",
        "--set=cells.sorter.lanes=4",
        "--incumbent=cells.sorter.lanes=4",
        "--log=site.csv",
    )
    summary = json.loads(twin(*arguments, "--journal=site.journal", "--json").out)
    assert (lines_of(summary), summary["verdict"]) == (planted_lines(decisions), "too little data")
    text = twin(*arguments).out
    assert f"line {len(decisions) + 2}: 'time': 'soon'" in text and "Estimate: too little data" in text
    assert twin("report", "site.journal").code == twin("replay", "site.journal").code == 0
    report, first = Path("site.html").read_text(), next(each for each in decisions if each.planted)
    assert f"said: send tote {first.label} to lane {first.to}. We would have said" in report
    assert all(part in report for part in ("Read rate", "Lane use", "too little data", "site.csv"))
    assert "releasing waves" in report and "induction.wave" not in report and "diverter." not in report


def test_only_labels_that_fail_raise_the_scanner_alarm_and_it_bears_the_logs_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def report_on(name, labels):
        rows = (f"{3 * n},{label},{n + 1 if label else 'reject'}\n" for n, label in enumerate(labels))
        Path(f"{name}.csv").write_text("time,label,to\n" + "".join(rows))
        assert twin("shadow", "sorter", f"--log={name}.csv", f"--journal={name}.journal").code == 0
        assert twin("report", f"{name}.journal").code == 0
        return Path(f"{name}.html").read_text()

    first_totes = [f"K{n}/1" for n in range(6)]
    assert "scanner 2 found" not in report_on("sound", first_totes + [f"K{n}/2" for n in range(6)])
    blind = report_on("blind", first_totes[:1] + [""] * 11)
    assert "scanner 2 found no label" in blind and "+00:00" not in blind


@pytest.mark.parametrize(
    ("plant", "text", "says"),
    [
        ("miniload", "", "for a conveyor or a sorter"),
        ("sorter", "a,b\n1,2\n", "no time column"),
        ("conveyor", "time,label,to\n1,A,mars\n", "no usable row; line 2"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(tmp_path, plant, text, says):
    (path := tmp_path / "site.csv").write_text(text)
    outcome = twin("shadow", plant, "--log", path, "--journal", tmp_path / "j")
    assert (outcome.code, says in outcome.err, (tmp_path / "j").exists()) == (2, True, False), outcome.err


def test_a_conveyors_log_gives_orders_and_a_first_row_without_its_date_costs_only_itself(tmp_path):
    rows = [f"{'2026-03-17' * bool(n)},08:00:{4 * n:02},T{n},dock1,A{n // 2}" for n in range(12)]
    header = "Date,Time,Barcode,Destination,Order"
    text = f"{header},Carrier\n" + "".join(f"{row},Northwind\n" for row in rows)
    result = shadowed(tmp_path, text, "conveyor")
    assert result["log"]["problems"] == [{"line": 2, "cause": "'Date': is empty"}]
    assert (result["compared"], result["ended"]["completed"]) == (11, 6)
    without = shadowed(tmp_path, "\n".join((header, *rows)), "conveyor")
    assert "the rules read carrier, and the log has no such column" in without["log"]["remarks"][-1]


def test_a_slip_in_the_places_is_blamed_on_the_plant_file():
    outcome = twin("check", "conveyor", "--set=shadow.places.11=dokc1")
    assert outcome.code == 2
    assert "shadow.places.11" in outcome.err and "did you mean 'dock1'" in outcome.err
    assert twin("check", "conveyor", "--set=shadow.places.11=dock1").code == 0
