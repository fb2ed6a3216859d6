import json
import os
import re
from random import Random

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.rig import MARKUP, NAMES, SECRETS, ask, bearer, orders, started, wait_for, write_tokens
from tests.live import link, sets
from tests.plants import run_of
from twin.runtime.controller import Controller
from twin.runtime.recovery import recorded
from twin.runtime.simulation import Simulation

PATIENCE_MS = 100_000
TOKEN = "0123456789abcdef"


@pytest.fixture(scope="module")
def browser(peer):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=peer("chromium"))


@pytest.fixture
def page(browser):
    """Collects what went wrong in ``errors``, and what it asked for in ``asked``."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.errors, page.asked = [], []
        page.on("console", lambda line: line.type in ("error", "warning") and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.asked.append(request.url))
        yield page


def go(page, view):
    page.locator("header").get_by_role("link", name=view, exact=True).click()


def test_an_operator_sees_totes_move_clears_a_jam_and_finds_an_order(page):
    options = ["--intake", "--listen=0", "--protocol=modbus", "--lockstep", "--log-format=json", "--json"]
    with started("demo", "sorter", *options, *sets(link("modbus"))) as demo:
        page.goto(url := demo.url)
        expect(page.locator("#mode")).to_contain_text("emulated")
        assert ask(url, "POST", "/api/orders", orders(MARKUP, *map(str, range(30)), lines=3)).status == 201
        assert ask(url, "POST", "/api/orders", orders(f"{MARKUP}1", lines=1)).status == 201
        tote = page.locator(".scene .moving").first.element_handle()
        moved = "([tote, left]) => tote.isConnected && tote.getBoundingClientRect().left > left + 20"
        page.wait_for_function(moved, arg=[tote, tote.bounding_box()["x"]])
        expect(page.locator("#decisions")).to_contain_text(
            re.compile("tote has been sent to its lane|its order's lane")
        )

        expect(page.locator("#decisions")).to_contain_text(re.compile(r"send tote \S+/\d to lane \d"))

        page.locator(".card > a").click()
        page.get_by_label("Fault").select_option("jam")
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#alarms")).to_contain_text("jam")
        expect(page.locator("#cell-card")).to_contain_text(re.compile("held.*faulted"))
        page.get_by_role("button", name="Clear faults").click()
        expect(page.locator("#alarm-count")).to_have_text("No alarm, 1 to acknowledge")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#alarm-count")).to_have_text("No alarm")

        go(page, "Orders")
        for sought, answer in ((MARKUP, f"order {MARKUP}1"), (f"{MARKUP}2", f"has {MARKUP}2 in its id")):
            page.get_by_label("Order id").fill(sought)
            page.get_by_role("button", name="Find").click()
            expect(page.locator("#found")).to_contain_text(answer)
        expect(page.locator("#ended-orders")).to_contain_text(f"{MARKUP}1")
        assert page.locator("img").count() == 0 and page.title().startswith("EMULATED")

        go(page, "Tags")
        page.get_by_label("Filter").fill("plc.lag")
        expect(page.locator("#tag-count")).to_have_text("1 tag")
        page.get_by_role("cell", name="sorter.plc.lag").click()
        page.get_by_label("Value").fill("54321")
        page.get_by_role("button", name="Force").click()
        expect(page.locator("#tag-table")).to_contain_text("54321")
        go(page, "Links")
        expect(page.locator("#link-table")).to_contain_text("slow 54,321 of 10,000 ms")
        expect(page.locator("#forced-count")).to_have_text("1 forced tag")
        go(page, "Tags")
        page.get_by_role("button", name="Release").click()
        expect(page.locator("#tag-table")).not_to_contain_text("54321")

        go(page, "Alarms")
        expect(page.locator("#actions")).to_contain_text(
            re.compile(r"force sorter.plc.lag \(released.*\(to 54321.*acknowledge.*clear faults.*inject jam")
        )
        expect(page.locator("#alarm-history")).to_contain_text(re.compile("sorter: jam.*local"))

        assert page.errors == [] and all(each.startswith(url) for each in page.asked)
        assert demo.finish()["orders"]["accepted"] == 32
        expect(page.locator("#lost")).to_contain_text("This picture is old")
        logged = [json.loads(line) for line in demo.log.splitlines()]
    assert [each["event"] for each in logged if each.get("code") == "stopped"][:2] == ["alarm", "cleared"]
    assert any(each.get("order") == MARKUP for each in logged)


def test_an_armed_run_asks_before_it_resumes_and_a_shadow_only_shows_differences(page):
    """On MQTT, where a busy machine cannot make the shadow miss a message."""
    plant = ["sorter", *sets([*link("mqtt"), "cells.sorter.lanes=3", "cells.sorter.wave_totes=30"])]
    watch = ["shadow", *plant, "--listen=0", "--set=cells.sorter.policy=largest"]
    with (
        started(*plant, "--speed=300", "--lockstep", program="plc_emulators") as emulator,
        started(*watch) if emulator.says("serving") else None as shadow,
    ):
        page.goto(f"{shadow.url}#cell")
        expect(page.locator("#mode")).to_contain_text("shadow")
        expect(page.locator("#cell-card")).to_contain_text("sorter")
        expect(page.get_by_role("button")).to_have_count(0)
        with started("run", *plant, "--arm", "--listen=0", env=os.environ | {"TWIN_TOKEN": TOKEN}) as armed:
            go(page, "Differences")
            expect(page.locator("#differences")).to_contain_text(re.compile(r"send tote \S+ to lane \d"))
            assert page.errors == []

            page.goto(f"{armed.url}#cell")
            page.get_by_label("Token").fill(TOKEN)
            page.get_by_role("button", name="Sign in").click()
            expect(page.locator("#mode")).to_contain_text("driving real equipment")
            expect(page.locator("#controls").get_by_role("button")).to_have_text(["Hold", "Resume", "Drain"])
            expect(page.locator("#clock")).to_have_text(re.compile(r"20\d\d-\d\d-\d\d\d\d:\d\d:\d\d"))
            page.get_by_role("button", name="Hold").click()
            expect(page.locator("#alarms")).to_contain_text("an operator has stopped the cell")
            page.get_by_role("button", name="Resume").click()  # the question is dismissed
            page.once("dialog", lambda dialog: dialog.accept())
            page.get_by_role("button", name="Resume").click()
            expect(page.locator("#alarm-count")).to_contain_text("No alarm")
            assert sum(each.endswith("/resume") for each in page.asked) == 1


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


@pytest.mark.slow
def test_on_a_tablet_an_operator_does_each_task_and_a_viewer_none(page, tmp_path):
    """The sorter gives up an order with a barcode that is too long, and holds it again at a retry."""
    env = os.environ | {"TWIN_TOKENS_FILE": str(write_tokens(tmp_path))}
    options = ["--intake", "--listen=0", "--protocol=modbus", "--lockstep", "--speed=100", "--json"]
    odd, actor = f"007/{MARKUP}?#%41", NAMES["operate"]
    hopeless = {"orders": [{"id": odd, "lines": [{"sku": MARKUP, "barcode": "9" * 40}]}]}
    page.set_viewport_size({"width": 820, "height": 1180})
    page.on("dialog", lambda dialog: dialog.accept())
    with started("demo", "sorter", *options, *sets(link("modbus")), env=env) as demo:
        page.goto(f"{(url := demo.url)}#cell")
        for token, refusal in ((TOKEN, "that token is wrong"), (SECRETS["wms"], "007 has the role wms")):
            sign_in(page, token)
            expect(page.locator("#sign-in")).to_contain_text(refusal)
        sign_in(page, SECRETS["view"])
        expect(page.locator("#service")).to_contain_text("all in service")
        expect(page.get_by_role("button")).to_have_text(["Sign out wall"])
        page.get_by_role("button", name="Sign out").click()
        sign_in(page, SECRETS["operate"])

        page.get_by_label("Device").select_option("lane-1")
        page.get_by_role("button", name="Take out of service").click()
        expect(page.locator("#cell-card")).to_contain_text("1 out of service")
        ask(url, "POST", "/api/orders", orders("north-0042"), **bearer("wms"))
        go(page, "Orders")
        expect(page.locator("#ended-orders")).to_contain_text("north-0042")
        page.get_by_label("Order id").fill("h-004")
        page.get_by_role("button", name="Find").click()
        page.locator("#found").get_by_role("link", name="north-0042", exact=True).click()
        expect(page.locator("#lines")).to_contain_text(re.compile("0001 of 1sorter, lane 2"))
        page.locator("#found").get_by_role("link", name="north-0042/2").click()
        expect(page.locator("#detail")).to_contain_text(
            re.compile("tote north-0042/2.*scanner 2.*to lane 2", re.S)
        )

        go(page, "Cells")
        page.get_by_role("button", name="Put back in service").click()
        expect(page.locator("#service")).to_contain_text("all in service")
        page.get_by_role("button", name="Drain").click()
        expect(page.locator("#cell-card")).to_contain_text("drained")
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#cell-card")).not_to_contain_text("drained")

        ask(url, "POST", "/api/orders", hopeless, **bearer("wms"))
        go(page, "Orders")
        page.locator("#held-orders").get_by_role("link", name=odd).click()
        expect(page.locator("#detail")).to_contain_text(f"order {odd}")
        expect(page.locator("#lines")).to_contain_text(MARKUP)
        page.locator("#held-orders").get_by_role("button", name="Retry").click()
        expect(page.locator("#steps")).to_contain_text(re.compile(f"retry {re.escape(odd)}.*, by {actor}"))
        page.locator("#held-orders").get_by_role("button", name="Cancel").click()
        expect(page.locator("#held-orders")).to_contain_text("No order is held")
        assert wait_for(
            lambda: ask(url, "GET", "/api/orders?status=cancelled", **bearer("wms")).body["orders"]
        )

        hopeless["orders"][0]["id"] = ".."
        ask(url, "POST", "/api/orders", hopeless, **bearer("wms"))
        page.locator("#held-orders").get_by_role("link", name="..").click()
        for task in ("Retry", "Cancel"):
            page.locator("#held-orders").get_by_role("button", name=task).click()
            expect(page.locator("#steps")).to_contain_text(re.compile(rf"{task.lower()} \.\..*, by {actor}"))

        go(page, "Overview")
        ask(
            url,
            "POST",
            "/api/cells/sorter/faults",
            {"fault": "emergency-stop", "seconds": 1e6},
            **bearer("operate"),
        )
        expect(page.locator("#alarms .critical").first).to_contain_text("make sure that everyone is safe")
        alarms, main = page.locator("#alarm-panel").bounding_box(), page.locator("main").bounding_box()
        assert alarms["y"] + alarms["height"] <= main["y"]
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#alarms")).to_contain_text(f"Acknowledged by {actor}")
        for view in ("Overview", "Cells", "Orders", "Links", "Tags", "Alarms"):
            go(page, view)
            assert page.evaluate("document.documentElement.scrollWidth") <= 820, view
        expect(page.locator("#actions")).to_contain_text(f"{actor}sorterdisable lane-1")
        assert page.locator("img").count() == 0 and page.title().startswith("EMULATED")
        assert [each for each in page.errors if not re.search("status of 40[13]", each)] == []
        assert demo.finish()["ok"]


def test_the_slider_shows_a_journal_at_any_time_forwards_and_backwards(page, tmp_path):
    controller = Controller(run := run_of("sorter", demand__waves=3))
    with recorded(controller, tmp_path / "journal.db", "simulate"):
        simulation = Simulation(run, controller)
        simulation.run_until(600)
        simulation.world.machines["sorter"].inject("jam", 100, Random(0))
        completed = simulation.complete()["orders"]["completed"]

    with started("view", tmp_path / "journal.db", "--listen=0") as view:
        page.goto(view.url)
        expect(page.locator("#mode")).to_contain_text("not live")
        page.get_by_role("slider").press("End")
        expect(page.locator(".figure").first).to_have_text(f"Completed{completed}")
        page.get_by_role("slider").fill("650")
        expect(page.locator("#clock")).to_contain_text("00:10:50")
        expect(page.locator("#alarms")).to_contain_text("jam")
        page.get_by_label("Speed").select_option("60")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#alarm-count")).to_have_text("No alarm")
        assert page.errors == []
        assert ask(view.url, "POST", "/api/cells/sorter/hold").status == 404
