"""The page's view of a telegram link, in a browser."""

import socket

from playwright.sync_api import expect

from tests.dashboard.rig import started
from tests.dashboard.test_page import browser, go, page  # noqa: F401 (fixtures)
from tests.links.telegram.rig import sap, sap_ack, sap_scan
from tests.live import link, sets


def test_telegrams_are_shown_raw_and_decoded_and_a_fault_with_its_field(page):  # noqa: F811
    with socket.create_server(("127.0.0.1", 0)) as server:
        options = sets(
            [*link("telegram", server.getsockname()[1], layout="sap"), "cells.sorter.demand.waves=1"]
        )
        with started("run", "sorter", "--arm", "--listen=0", "--log-format=json", *options) as run:
            plc, _ = server.accept()
            with plc, plc.makefile() as lines:
                said = [sap_ack(lines.readline()), sap_scan(1, "<b>A/1</b>"), sap("SP", 2, "CP99")]
                plc.sendall("".join(f"{each}\n" for each in said).encode())
                page.goto(run.url)
                go(page, "Telegrams")
                page.get_by_placeholder("Filter by text").fill("scanner2.scan")
                rows = page.locator("#telegram-table tbody tr")
                expect(rows).to_have_count(1)
                expect(rows).to_contain_text(sap_scan(1, "<b>A/1</b>"))
                expect(rows).to_contain_text("barcode=<b>A/1</b>")
                page.get_by_placeholder("Filter by text").fill("")
                page.get_by_label("Errors only").check()
                expect(rows).to_contain_text(["field point: the layout has no SP with point 'CP99'"])
                expect(page.locator("#alarms")).to_contain_text("CP99")
                assert page.errors == []
