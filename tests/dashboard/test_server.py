import asyncio
import contextlib
import io
import json
import logging
import socket
import threading
import time
from functools import partial

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.command_line import twin
from tests.dashboard.rig import MARKUP, armed, ask, orders, served
from tests.links.rig import in_loop, until
from tests.live import emulating, link, running
from tests.plants import run_of
from tests.runtime.controller.rig import Site as VirtualSite
from tests.runtime.controller.rig import order, plant_of
from twin.cli import json_logs
from twin.core.errors import InputError
from twin.core.signals import PackML
from twin.dashboard import address
from twin.dashboard.access import Tokens
from twin.dashboard.address import Address, bind, read_address, url_of
from twin.dashboard.bridge import Bridge
from twin.dashboard.journal_board import JournalBoard
from twin.dashboard.server import serving
from twin.dashboard.service import Services
from twin.dashboard.site import Site
from twin.dashboard.trends import Sample, plant_trends, thinned
from twin.reports.journal import journal_html
from twin.runtime.controller import Controller
from twin.runtime.journal.file import reading
from twin.runtime.live.intake.messages import MAX_REQUEST_BYTES
from twin.runtime.live.running import Driving
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.recovery import driving, recorded
from twin.runtime.shadow.watching import Shadow

TOKEN = "0123456789abcdef"
CHANGES = [
    ("POST", "/api/orders", orders("a")),
    ("DELETE", "/api/orders/a"),
    ("POST", "/api/cells/sorter/hold"),
    ("POST", "/api/cells/sorter/resume"),
    ("POST", "/api/cells/sorter/faults", {"fault": "jam"}),
    ("DELETE", "/api/cells/sorter/faults"),
    ("POST", "/api/forces", {"tag": "sorter.plc.late", "value": 1}),
    ("POST", "/api/orders/a/retry"),
    ("POST", "/api/cells/sorter/drain"),
    ("POST", "/api/cells/sorter/devices/lane-1/disable"),
    ("POST", "/api/alarms/1/acknowledge"),
]


@in_loop
async def test_orders_are_submitted_queried_and_cancelled_with_their_ids_kept_as_text(tmp_path):
    async with armed(tmp_path) as (request, _):
        codes = [(await request("POST", "/api/orders", orders("007/ä 1", MARKUP))).status for _ in range(2)]
        assert codes == [201, 200]
        path = "/api/orders/007%2F%C3%A4%201"
        assert (await request("GET", path)).body["id"] == "007/ä 1"
        waiting = asyncio.create_task(request("GET", "/api/events?wait_seconds=60"))
        assert (await request("DELETE", path)).body["status"] == "cancelled"
        assert [(each["number"], each["id"]) for each in (await waiting).body["events"]] == [(1, "007/ä 1")]
        assert (await request("GET", "/api/orders/7")).status == 404
        assert (await request("POST", "/api/orders", orders(MARKUP, lines=1))).status == 409
        assert (await request("GET", "/api/events?after=x")).body["error"] == "invalid"


@in_loop
async def test_limits_refuse_without_waiting_for_the_body(tmp_path):
    async with armed(tmp_path, intake=IntakeSettings(max_orders_per_second=0.01)) as (request, live):
        assert (await request("POST", "/api/orders", Content_Length=str(10**9))).status == 413
        assert (await request("POST", "/api/orders", iter([b" " * (MAX_REQUEST_BYTES + 1)]))).status == 413
        assert (await request("POST", "/api/orders", orders("a"))).status == 201
        refused = await request("POST", "/api/orders", orders("b"))
        assert refused.status == 429 and 0 < int(refused.headers["Retry-After"]) <= 100
        assert list(live.controller.desk.state.tickets) == ["a"]


@in_loop
async def test_the_openapi_document_describes_the_intake_and_has_no_loose_reference(tmp_path):
    async with armed(tmp_path, page=False) as (request, _):
        document = (await request("GET", "/openapi.json")).body
        assert [(await request(*each)).status for each in (("GET", "/"), CHANGES[2])] == [404, 404]
    assert set(document["paths"]) == {
        f"/api/{each}"
        for each in ("orders", "orders/{id}", "orders/{id}/retry", "events", "search", "trace/{id}", "stock")
    }
    referred = {part.partition('"')[0] for part in json.dumps(document).split("#/components/schemas/")[1:]}
    assert {"Submission", "NewLine", "Refused"} <= referred <= set(document["components"]["schemas"])


@in_loop
async def test_another_origin_or_host_can_change_nothing(tmp_path):
    foreign = [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example"},
    ]
    async with armed(tmp_path) as (request, live):
        assert {(await request(*each, **headers)).status for each in CHANGES for headers in foreign} == {403}
        assert (await request(*CHANGES[0], Content_Type="text/plain")).status == 415
        assert (await request("GET", "/page/frame", Host="other.example")).status == 403
        assert live.controller.desk.state.accepted == 0
        own = await request(*CHANGES[0], Host="localhost:80", Origin="http://localhost:80")
        assert own.status == 201 and "frame-ancestors 'none'" in own.headers["Content-Security-Policy"]


@in_loop
async def test_with_a_token_nothing_of_the_plant_is_told_or_done_without_it(tmp_path):
    reads = [("GET", path) for path in ("/page/frame", "/metrics", "/api/events", "/openapi.json")]
    async with armed(tmp_path, tokens=Tokens(TOKEN)) as (request, _):
        for headers in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Authorization": "Bearer ä"}):
            assert {(await request(*each, **headers)).status for each in CHANGES + reads} == {401}
        assert (await request("GET", "/")).status == 200
        assert (await request("GET", "/healthz")).body["mode"] == "armed"
        assert (await request(*CHANGES[0], Authorization=f"Bearer {TOKEN}", Host="wcs.example")).status == 201


@in_loop
async def test_a_shadow_has_no_route_that_changes_anything():
    async with served(Shadow(Controller(run_of("sorter")))) as request:
        assert {(await request(*each)).status for each in CHANGES} == {404}
        about = (await request("GET", "/page/about")).body
    assert (about["mode"], about["operable"]) == ("shadow", False)


@in_loop
async def test_a_shadow_that_takes_orders_has_no_route_to_the_equipment(tmp_path):
    controller = Controller(run_of("sorter"))
    with recorded(controller, tmp_path / "j", "shadow"):
        async with served(Shadow(controller), intake=IntakeSettings()) as request:
            assert (await request(*CHANGES[0])).status in (200, 201)
            assert {(await request(*each)).status for each in CHANGES[2:]} == {404}


@in_loop
async def test_health_metrics_and_controls_follow_the_link(tmp_path):
    async def metrics():
        families = text_string_to_metric_families((await request("GET", "/metrics")).body)
        return {(each.name, *each.labels.values()): each.value for f in families for each in f.samples}

    async with armed(tmp_path) as (request, live):
        cell, run = live.controller.cells["sorter"], live.controller.run
        health = await request("GET", "/healthz")
        assert (health.status, health.body["troubles"]) == (503, ["link plc is down"])
        assert (await request("POST", "/api/cells/sorter/resume")).status == 409 and not cell.recent
        assert (await metrics())["twin_link_up", "plc"] == 0
        async with emulating(run), running(live) as wait:
            await request("POST", "/api/orders", orders("a"))
            await wait(lambda: live.controller.desk.state.ended["completed"])
            assert (await request("GET", "/healthz")).status == 200
            assert (await request("POST", "/api/cells/sorter/faults", {"fault": "jam"})).status == 409
            assert "did you mean 'sorter'" in (await request("POST", "/api/cells/sortr/hold")).body["detail"]
            await request("POST", "/api/cells/sorter/hold")
            await wait(lambda: cell.record.machine == PackML.HELD)
            seen = await metrics()
            await request("POST", "/api/cells/sorter/resume")
            await wait(lambda: cell.record.machine == PackML.EXECUTE)
    assert seen["twin_orders_ended_total", "completed"] == seen["twin_alarms_active", "sorter"] == 1
    assert seen["twin_cell_figure", "sorter", "totes_sorted"] == 2


@in_loop
async def test_browsers_that_never_read_their_answers_do_not_hold_up_the_plant():
    run = run_of("sorter", overrides=link("modbus"), demand__waves=1, wave_totes=10)
    with (
        driving(run, None, "run") as parts,
        bind(Address(port=0)) as listener,
        contextlib.ExitStack() as stack,
    ):
        for _ in range(5):
            browser = stack.enter_context(socket.create_connection(listener.getsockname()))
            browser.sendall(b"GET /page/tags?cell=sorter HTTP/1.1\r\nHost: localhost\r\n\r\n" * 300)
        live = Driving(*parts)
        async with emulating(run):
            await live.run(services=[Services("test", listener)])
        assert browser.recv(15) == b"HTTP/1.1 200 OK"
    assert live.controller.finished and live.controller.desk.state.ended["completed"]


@in_loop
async def test_onlookers_together_get_a_tenth_of_the_controllers_time():
    bridge, began = Bridge(), []

    def read():
        began.append((time.monotonic(), threading.current_thread()))
        until = time.thread_time() + 0.01
        while time.thread_time() < until:
            pass

    async def crowd():
        await asyncio.gather(*(bridge.look(read) for _ in range(4)))

    await asyncio.to_thread(asyncio.run, crowd())
    assert began[-1][0] - began[0][0] >= 3 * 0.09
    assert {thread for _, thread in began} == {threading.current_thread()}


@pytest.mark.parametrize(
    ("listen", "token", "cause"),
    [
        ("0.0.0.0:80", "", "set TWIN_TOKEN"),
        ("[::]:80", "", "set TWIN_TOKEN"),
        ("wcs.example:80", "", "set TWIN_TOKEN"),
        ("80", "short", "at least 16"),
        *((each, "", "neither a port") for each in ("", "localhost", ":80", "99999", "http://localhost:80")),
    ],
)
def test_an_address_that_is_wrong_or_unprotected_is_refused(monkeypatch, listen, token, cause):
    monkeypatch.setenv("TWIN_TOKEN", token)
    with pytest.raises(InputError, match=cause):
        read_address(listen)


def test_a_busy_default_port_is_passed_over_and_a_chosen_one_is_an_error(monkeypatch):
    with bind(Address(port=0)) as other:
        busy = other.getsockname()[1]
        monkeypatch.setattr(address, "DEFAULT_PORT", busy)
        with bind(Address()) as listener:
            assert listener.getsockname()[0] == "127.0.0.1" and listener.getsockname()[1] != busy
        done = twin("demo", "sorter", "--listen", busy)
    assert done.code == 2 and "it is in use" in done.err


def test_rates_are_per_plant_hour_and_thinning_keeps_a_peak_in_latency():
    samples = [Sample(60.0 * n, 2 * n, 0, lag_ms={"plc": 900 * (n == 4)}) for n in range(100)]
    assert {rate for _, rate in plant_trends(thinned(samples))["completed_per_hour"]} == {120}
    assert max(each.lag_ms["plc"] for each in thinned(thinned(samples))) == 900


@in_loop
async def test_a_stalled_log_collector_costs_lines_and_is_told_how_many(monkeypatch):
    class Stalled(io.StringIO):
        def write(self, text):
            stalled.set()
            freed.wait()
            return super().write(text)

    stalled, freed, stream = threading.Event(), threading.Event(), Stalled()
    monkeypatch.setattr(json_logs, "_WAITING_LINES", 2)
    handler = json_logs.JsonLines(stream)
    for number in range(10):
        handler.handle(logging.makeLogRecord({"msg": "x", "levelname": "INFO", "order": str(number)}))
        stalled.wait()
    freed.set()
    await until(lambda: stream.getvalue().count("\n") == 3)
    handler.handle(logging.makeLogRecord({"msg": "two\nlines", "levelname": "INFO"}))
    handler.close()
    lines = [json.loads(line) for line in stream.getvalue().splitlines()]
    assert [each.get("order") for each in lines] == ["0", "1", "2", None]
    assert (lines[-1]["message"], lines[-1]["dropped_lines"]) == ("two\nlines", 7)


@in_loop
async def test_a_journal_is_shown_and_reported_across_a_cell_that_came_and_one_that_went(tmp_path):
    old, new = {"old": {"kind": "brigade", "faces": 20}}, {"new": {"kind": "zones", "aisle_m": 9}}
    site = VirtualSite(tmp_path / "journal", plant_of(old | new), start_with=plant_of(old))
    site.submit(order("a", "x y"))
    site.until(site.events)
    site.drain("old")
    site.restart(plant=plant_of(new))
    site.submit(order("b", "x y"))
    site.until(lambda: len(site.events()) == 2)
    site.controller.flush()
    with reading(site.path) as journal, bind(Address(port=0)) as listener:
        board = JournalBoard(journal)
        assert "<h2>new (zones)</h2>" in journal_html(board)
        async with serving(Site("test", board, Bridge(rationed=False)), listener, Tokens()):
            get = partial(asyncio.to_thread, ask, url_of(listener), "GET")
            frames = [(await get(f"/page/frame?draw=new&cell=new&at={at}")).body for at in (1, 1e9, 1)]
            assert [list(each["cells"]) for each in frames] == [["old"], ["new"], ["old"]]
            assert [each["drawings"]["new"] is None for each in frames] == [True, False, True]
            assert (await get("/page/trends?cell=new")).body["output_per_hour"]
            assert (await get("/api/orders/a")).body["status"] == "completed"
    site.journal.close()
