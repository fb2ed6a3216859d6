import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.runtime.controller.rig import order, plant_of
from twin.runtime.journal import lookup
from twin.runtime.live.intake.messages import Refusal


def test_an_order_and_its_totes_are_found_by_a_part_of_their_ids(site):
    site = site("sorter")
    site.submit(order("SO-100%", "a b"), order("SO-1007", "a b"), order("100", "a b"))
    site.conclude()

    def found(text):
        return [(each.kind, each.id) for each in site.ask("search", text).matches]

    assert found("0%") == [("order", "SO-100%"), ("tote", "SO-100%/1"), ("tote", "SO-100%/2")]
    assert found("so-1007/2") == [("tote", "SO-1007/2")]
    assert found("100")[0] == ("order", "100") and len(found("100")) == 9
    assert found("_") == []


def test_a_trace_follows_a_tote_and_its_order_across_a_restart(site):
    site = site("sorter")
    site.submit(order("a", "x y"), order("b", "x y"))
    site.wait(100)
    site.restart()
    site.conclude()
    lane = site.status("b").lines[0].place.removeprefix("sorter, ")
    tote, whole = site.ask("trace", "b/2"), site.ask("trace", "b")
    names = ["picking.pick", "scanner1.scan", "scanner2.scan", "diverter.divert", "diverter.confirm"]
    assert (tote.kind, [step.name for step in tote.steps]) == ("tote", names)
    assert tote.steps[-1].text == f"b/2: the tote went to {lane}"
    assert [step for step in whole.steps if step in tote.steps] == tote.steps
    assert (whole.steps[0].name, whole.steps[-1].name) == ("accepted", "completed")
    assert not any("a/" in step.text for step in whole.steps)
    with pytest.raises(Refusal, match="no tray 'b'"):
        site.ask("trace", "b", "tray")


@pytest.mark.parametrize("kind", ["miniload", "workstation", "aisles", "brigade", "zones"])
def test_each_kind_of_cell_traces_an_order_from_command_to_report(site, kind):
    site = site(kind)
    site.submit(order("a", "A1-0001 A1-0100"))
    assert [line.done for line in site.ended("a").lines] == [1, 1]
    roles = [step.role for step in site.ask("trace", "a").steps]
    assert roles.count("command") >= 3 and roles.count("report") >= 2


def test_the_stock_and_the_trace_of_a_tray_follow_the_crane(site):
    site = site(
        plant_of(
            {"racks": {"kind": "miniload", "holds": ["A*"], "pick_seconds": 60}, "line": {"kind": "brigade"}}
        )
    )
    (home,) = site.queries.stock("A1-0001").places
    site.submit(order("a", "A1-0001"))
    site.wait(50)
    assert site.queries.stock("A1-0001").places[0].place == "aisle 1, on the crane or at the station"
    site.conclude()
    steps = [step.name for step in site.ask("trace", str(home.tray)).steps]
    assert steps == [
        "crane.job",
        "crane.status",
        "terminal.pick",
        "terminal.picked",
        "crane.job",
        "crane.status",
    ]
    assert site.queries.stock("A1-0001").places == [home]
    assert [each.cell for each in site.queries.stock("item-3").places] == ["line"]
    assert site.queries.stock("A-none").places == []


def test_pages_list_each_order_once_with_the_time_of_day_at_which_it_ended(site):
    site = site("sorter", 'cells.sorter.holds=["x"]')
    site.submit(*(order(f"{n:02}", "y" if n % 3 else "x x") for n in range(30)))
    pages = [site.ask("orders", "held", "", 8)]
    while pages[-1].next is not None:
        pages.append(site.ask("orders", "held", pages[-1].next, 8))
    held = [each for page in pages for each in page.orders]
    assert ([each.id for each in held], len(pages)) == ([f"{n:02}" for n in range(30) if n % 3], 3)
    assert abs(datetime.fromisoformat(held[0].ended_on) - datetime.now(UTC)) < timedelta(hours=1)
    assert {(each.status, each.ended_on) for each in site.ask("orders", "open").orders} == {("open", None)}


def test_the_index_and_the_events_are_dropped_with_the_oldest_entries(site):
    site = site("sorter", "journal.keep_megabytes=2", "journal.snapshot_entries=1000", made_up=True)
    site.until(lambda: site.journal.number > 3 * lookup.PART_ENTRIES, step=600, most=100_000)
    numbers = [event.number for event in site.events()]
    assert numbers[0] > 1 and numbers == list(range(numbers[0], site.controller.desk.events + 1))
    assert site.ask("search", "W1-1/").matches == []
    tote = json.loads(next(each for each in site.journal.entries() if each.name == "scanner2.scan").data)[
        "barcode"
    ]
    assert (
        site.journal.number - next(site.journal.entries()).number > lookup.PART_ENTRIES
    )  # so its part is over
    assert tote in [each.id for each in site.ask("search", tote.lower()).matches]
    assert len(site.ask("trace", site.events()[-1].id).steps) > 10
    assert site.path.stat().st_size < 3e6
