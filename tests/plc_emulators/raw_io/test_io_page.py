import os
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.rig import ask, bearer, started, write_tokens
from tests.live import link, sets
from tests.proxy import free_port
from tests.raw_io import BY_LABEL


def emulating(port, env=None):
    overrides = [*link("modbus", port, watchdog_seconds=0), "cells.ship.demand.totes=1"]
    return started(BY_LABEL, "--io", "--json", *sets(overrides), program="plc_emulators", env=env)


@pytest.mark.slow
def test_a_person_sees_a_tote_move_and_forces_an_input_that_a_foreign_master_then_reads(peer):
    def mbpoll(*arguments):
        command = [peer("mbpoll"), "-1", "-0", "-p", str(port), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]

    with emulating(port := free_port()) as emulator, sync_playwright() as playwright:
        expect.set_options(timeout=100_000)
        page, errors = playwright.chromium.launch(executable_path=peer("chromium")).new_page(), []
        page.on("pageerror", errors.append)
        page.goto(emulator.url)
        expect(page.locator("h2")).to_contain_text("no PLC is heard")
        mbpoll("-t0", "-r0", "127.0.0.1", "1")
        expect(page.locator(".scene .moving")).to_have_count(1)
        expect(page.locator('[data-tag="ship.left_merge.end"]')).to_have_text("end 1")
        eye = page.locator('[data-tag="ship.right_merge.end"]')
        for text, value in (("end 1 forced", "1"), ("end 0", "0")):
            eye.click()
            expect(eye).to_have_text(text)
            assert mbpoll("-t1", "-r3", "127.0.0.1") == value
        summary = emulator.finish()
    assert not errors and summary["violations"] == [] and summary["cells"]["ship"]["exits"]["dock1"] == 0


def test_only_an_operator_may_force_and_only_an_input(tmp_path):
    with emulating(free_port(), os.environ | {"TWIN_TOKENS_FILE": str(write_tokens(tmp_path))}) as emulator:

        def force(body, role="operate"):
            return ask(emulator.url, "POST", "/api/io/force", body, **bearer(role)).status

        assert ask(emulator.url, "GET", "/api/io").status == 401
        assert force({"tag": "ship.scan.label", "value": "X"}, "view") == 403
        wrong = [{"tag": "ship.d1_d2.run", "value": True}, {"tag": "ship.scan.count", "value": -1}, {}, b"{"]
        assert [force(body) for body in wrong] == [422] * 4
        assert force({"tag": "ship.scan.label", "value": "X"}) == 200
        cell = ask(emulator.url, "GET", "/api/io", **bearer("view")).body["cells"]["ship"]
    assert cell["forced"] == ["ship.scan.label"] and cell["inputs"]["ship.scan.label"] == "X"
