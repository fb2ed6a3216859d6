import json
import os
import re
from random import Random

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.rig import MARKUP, ask, orders, started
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
    page.locator("header").get_by_role("link", name=view).click()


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
        expect(page.locator("#decisions")).to_contain_text(re.compile("tote has its lane|its order's lane"))

        page.locator(".card > a").click()
        page.get_by_label("Fault").select_option("jam")
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#alarms")).to_contain_text("jam")
        expect(page.locator("#cell-card")).to_contain_text("held")
        page.get_by_role("button", name="Clear faults").click()
        expect(page.locator("#alarm-count")).to_have_text("No alarm")

        go(page, "Orders")
        for sought, answer in ((MARKUP, f"{MARKUP}: "), (f"{MARKUP}2", f"There is no order {MARKUP}2.")):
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
            expect(page.locator("#differences")).to_contain_text(re.compile(r"divert tote=\d+ lane=\d"))
            assert page.errors == []

            page.goto(f"{armed.url}#cell")
            page.get_by_label("Token").fill(TOKEN)
            page.get_by_role("button", name="Sign in").click()
            expect(page.locator("#mode")).to_contain_text("driving real equipment")
            expect(page.get_by_role("button")).to_have_text(["Hold", "Resume"])
            page.get_by_role("button", name="Hold").click()
            expect(page.locator("#alarms")).to_contain_text("an operator has stopped the cell")
            page.get_by_role("button", name="Resume").click()  # the question is dismissed
            page.once("dialog", lambda dialog: dialog.accept())
            page.get_by_role("button", name="Resume").click()
            expect(page.locator("#alarm-count")).to_have_text("No alarm")
            assert sum(each.endswith("/resume") for each in page.asked) == 1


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
