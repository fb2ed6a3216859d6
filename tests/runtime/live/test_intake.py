import asyncio
import contextlib
import http.client
import json
import threading
from random import Random

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.command_line import twin
from tests.dashboard.rig import ask, orders, started, wait_for
from tests.links.rig import in_loop, mosquitto, until
from tests.live import emulating, link, running, sets
from tests.plants import run_of
from tests.proxy import Proxy, free_port
from twin.core.errors import InputError
from twin.links.protocols import read_link
from twin.runtime.journal.file import reading
from twin.runtime.live.intake.messages import MAX_REQUEST_BYTES, NewOrder, Refusal, parse
from twin.runtime.live.intake.mqtt import MqttIntake
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.operations import Operations
from twin.runtime.live.running import Driving
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.recovery import driving


@contextlib.contextmanager
def taking(path, run=None, clock=lambda: 0.0, **settings):
    """An intake whose plant is not connected. Leaving the block flushes nothing, like a kill."""
    with driving(run or run_of("sorter"), path, "run") as (controller, drivers):
        live = Driving(controller, drivers)
        yield Intake(live, IntakeSettings(**{"max_orders_per_second": 1e6} | settings), clock), live


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.db"


def submit(intake, request):
    return [
        (each.id, each.status, each.repeat) for each in intake.submit(json.dumps(request).encode()).orders
    ]


def refusal(call, *arguments):
    with pytest.raises(Refusal) as raised:
        call(*arguments)
    return raised.value.reply


def test_an_acknowledged_order_is_known_after_a_restart_and_a_repeat_does_nothing(path):
    with taking(path) as (intake, _):
        assert submit(intake, orders("007", "007")) == [("007", "open", False), ("007", "open", True)]
    with taking(path) as (intake, live):
        assert submit(intake, orders("007", "7")) == [("007", "open", True), ("7", "open", False)]
        assert live.controller.desk.state.accepted == 2
        assert intake.find("007").cells == ["sorter"]


def test_another_order_under_a_used_id_is_refused_with_the_rest_of_its_request(path):
    with taking(path) as (intake, _):
        submit(intake, orders("a"))
    with taking(path) as (intake, _):
        assert refusal(submit, intake, orders("b", "a", lines=3)).error == "conflict"
        assert refusal(intake.find, "b").error == "unknown"
        both = {"orders": orders("c")["orders"] + orders("c", lines=3)["orders"]}
        assert refusal(submit, intake, both).error == "conflict"


def test_a_journal_that_has_taken_orders_never_makes_any_up(path):
    with taking(path):
        pass
    with driving(run_of("sorter"), path, "run") as (controller, _):
        assert controller.desk.next_for("sorter", 0.0, hungry=True) is None


def test_nothing_is_acknowledged_while_the_journal_cannot_be_written(path):
    with taking(path) as (intake, live):
        database = live.controller.journal._db
        database.execute("PRAGMA query_only = ON")
        for call, argument in ((intake.submit, json.dumps(orders("a")).encode()), (intake.find, "a")) * 2:
            assert refusal(call, argument).error == "unavailable"
        database.execute("PRAGMA query_only = OFF")
        assert submit(intake, orders("a")) == [("a", "open", True)]
        assert live.controller.desk.state.accepted == 1


def test_cancelling_twice_gives_one_event_whose_number_survives_a_restart(path):
    with taking(path) as (intake, _):
        submit(intake, orders("a", "b"))
        assert intake.cancel("b").status == intake.cancel("b").status == "cancelled"
    with taking(path) as (intake, _):
        intake.cancel("a")
        assert [(each.number, each.id) for each in intake.events(0).events] == [(1, "b"), (2, "a")]
        assert [each.id for each in intake.events(1).events] == ["a"]
        assert submit(intake, orders("b")) == [("b", "cancelled", True)]


def test_an_order_that_no_cell_can_pick_is_held_with_the_reason(path):
    with taking(path, run_of("sorter", holds='["85*"]')) as (intake, _):
        assert submit(intake, orders("a")) == [("a", "held", False)]
        assert intake.events(0).events[0].reason == "no cell holds the SKU '000'"
        assert intake.cancel("a").status == "cancelled"


def test_each_action_is_on_disk_with_its_actor_before_it_is_answered(path):
    with taking(path, run_of("sorter", holds='["000"]')) as (intake, live):
        operations = Operations(live)
        intake.submit(json.dumps(orders("a")).encode(), "erp")
        intake.retry("a", "ann")
        operations.cancel("a", "bo")
        operations.drain("sorter", "cy")
        operations.set_service("sorter", "lane-3", False, "di")
        assert (
            "did you mean 'lane-3'" in refusal(operations.set_service, "sorter", "lane3", False, "di").detail
        )
    with taking(path, run_of("sorter", holds='["000"]')) as (intake, live):
        actions = [json.loads(each.data) for each in live.controller.journal.entries(role="action")]
        assert [(each["actor"], each["action"]) for each in actions] == list(
            zip(
                ["erp", "ann", "bo", "cy", "di"],
                ["submit", "retry", "cancel", "drain", "disable"],
                strict=True,
            )
        )
        service = intake.queries.service("sorter")
        assert (service["drained"], service["devices"]["lane-3"]) == (True, False)
        assert [each.status for each in intake.events(0).events] == ["held", "held", "cancelled"]


def test_a_second_controller_is_kept_out_under_any_name_of_the_journal(path):
    path.with_name("alias").symlink_to(path)
    with taking(path), pytest.raises(InputError, match="in use"), taking(path.with_name("alias")):
        pass


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "request: Invalid JSON"),
        (b"[" * 100_000, "request: Invalid JSON"),
        (b'{"orders": []}', "orders: List should have at least 1"),
        (b'{"orders": [{"id": 7, "lines": [{"sku": "a"}]}]}', "orders.0.id: Input should be a valid string"),
        (b'{"orders": [{"id": "a\\n", "lines": [{"sku": "a"}]}]}', "orders.0.id: may not hold control"),
        (b'{"orders": [{"id": "\\ud800", "lines": [{"sku": "a"}]}]}', "Invalid JSON"),
        (b'{"orders": [{"id": "a", "lines": []}]}', "orders.0.lines: List should have at least 1"),
        (b'{"orders": [{"id": "a", "lines": [{"sku": "a", "quantity": 0}]}]}', "lines.0.quantity"),
        (b'{"orders": [{"id": "a", "lines": [{"sku": "a", "qty": 2}]}]}', "lines.0.qty: Extra inputs"),
        (b'{"orders": [{"id": "a", "due_in_seconds": NaN, "lines": [{"sku": "a"}]}]}', "finite number"),
        (b" " * (MAX_REQUEST_BYTES + 1), "at most 262,144 bytes"),
    ],
    ids=range(11),
)
def test_a_bad_request_is_refused_with_its_place_and_cause(path, payload, cause):
    with taking(path) as (intake, live):
        assert cause in refusal(intake.submit, payload).detail
        assert live.controller.desk.state.accepted == 0


def test_a_sender_that_is_too_fast_is_told_how_long_to_wait(path):
    now = 0.0
    with taking(path, clock=lambda: now, max_orders_per_second=10) as (intake, _):
        submit(intake, orders(*map(str, range(30))))
        refused = refusal(submit, intake, orders("late"))
        assert (refused.error, refused.retry_seconds) == ("too-fast", pytest.approx(2, abs=0.01))
        now += refused.retry_seconds
        assert submit(intake, orders("late")) == [("late", "open", False)]


def test_at_the_limit_of_open_orders_repeats_are_still_answered(path):
    with taking(path, max_open_orders=2) as (intake, _):
        submit(intake, orders("a", "b"))
        assert "max_open_orders is 2" in refusal(submit, intake, orders("c")).detail
        assert submit(intake, orders("a")) == [("a", "open", True)]
        intake.cancel("a")
        assert submit(intake, orders("c")) == [("c", "open", False)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--intake"], "add --journal"),
        (["--set=intake.max_open_orders=5"], "add --journal"),
        (["--set=intake.link=plc"], "intake.link: the link plc is not MQTT"),
    ],
)
def test_an_intake_that_cannot_keep_its_word_does_not_start(options, cause):
    done = twin("run", "sorter", "--arm", *sets(link("modbus")), *options)
    assert (done.code, cause in done.err) == (2, True)


@in_loop
async def test_a_wms_on_mqtt_gets_replies_and_the_events_that_fell_into_an_outage(path, peer, tmp_path):
    port, heard = free_port(), []
    wms = Client(CallbackAPIVersion.VERSION2)
    wms.on_message = lambda _, __, message: heard.append((message.topic, json.loads(message.payload)))

    def on(topic):
        return [payload for name, payload in heard if name == f"twin/intake/{topic}"]

    async def request(topic, payload):
        wms.publish(f"twin/intake/request/{topic}", json.dumps(payload), qos=1)
        return (await until(lambda: on(f"reply/{topic}")))[0]

    run = run_of("sorter", overrides=link("modbus"))
    with (
        mosquitto(peer("mosquitto"), tmp_path, port),
        Proxy(port) as proxy,
        taking(path, run) as (intake, live),
    ):
        wms.connect("127.0.0.1", port)
        wms.loop_start()
        wms.subscribe([("twin/intake/reply/#", 0), ("twin/intake/events", 0)])
        wms.publish("twin/intake/request/submit/old", json.dumps(orders("old")), 1, True).wait_for_publish()
        mqtt = MqttIntake(intake, read_link({"url": f"mqtt://127.0.0.1:{proxy.port}", "timeout_seconds": 30}))
        async with mqtt.serving():
            assert "retained" in (await until(lambda: on("reply/submit/old")))[0]["detail"]
            assert [each["id"] for each in (await request("submit/1", orders("a", "b")))["orders"]] == [
                "a",
                "b",
            ]
            wms.publish("twin/intake/request/submit/kept", json.dumps(orders("kept")), 1, True)
            assert "retained" in (await until(lambda: on("reply/submit/kept")))[0]["detail"]
            assert (await request("submit/2", {"orders": 3}))["error"] == "invalid"
            assert (await request("ship", {}))["error"] == "unknown"
            assert (await request("cancel", {"id": "b"}))["status"] == "cancelled"
            await until(lambda: on("events"))
            proxy.cut()
            await until(lambda: mqtt.trouble)
            async with emulating(run), running(live) as wait:
                await wait(lambda: intake.ended == 2)
            proxy.restore()
            await until(lambda: len(on("events")) == 2)
            assert [(each["id"], each["status"]) for each in on("events")] == [
                ("b", "cancelled"),
                ("a", "completed"),
            ]
            assert (await request("events", {"after": 1}))["events"] == on("events")[1:]
            assert (await request("query", {"id": "a"}))["lines"] == on("events")[1]["lines"]
            assert [each["id"] for each in (await request("list", {"status": "completed"}))["orders"]] == [
                "a"
            ]
            assert (await request("trace", {"id": "a"}))["steps"][0]["actor"] == "mqtt"
            assert await request("stock", {"sku": "000"}) == {"sku": "000", "places": []}
            assert "it is completed, not held" in (await request("retry", {"id": "a"}))["detail"]
            assert (await request("events/2", {"after": 1, "journal": "other"}))["error"] == "conflict"
        await asyncio.to_thread(wms.loop_stop)


class Wms(threading.Thread):
    """Sends each request until it is acknowledged, some twice, and follows the events."""

    def __init__(self, url, ids):
        super().__init__(daemon=True)
        self.url, self.ids = url, ids
        self.acknowledged, self.events, self.unanswered = [], [], 0

    def run(self):
        random = Random(1)
        for start in range(0, len(self.ids), 4):
            request = orders(*self.ids[start : start + 4])
            for _ in range(1 + (random.random() < 0.1)):
                receipts = self._insist("POST", "/api/orders", request)["orders"]
            self.acknowledged += [each["id"] for each in receipts]
            # Orders come little faster than they leave, so that every kill finds totes on the loop.
            while len(self.acknowledged) - len(self.events) > (300 if start + 4 < len(self.ids) else 0):
                after = self.events[-1]["number"] if self.events else 0
                self.events += self._insist("GET", f"/api/events?after={after}&wait_seconds=5")["events"]

    def _insist(self, *request):
        def answered():
            try:
                answer = ask(self.url, *request)
            except (OSError, http.client.HTTPException):
                self.unanswered += 1
                return None
            return answer.body if answer.status in (200, 201) else None

        return wait_for(answered)


@pytest.mark.slow
def test_1000_orders_posted_through_kills_and_restarts_each_complete_exactly_once(path):
    ids, port = [f"{n:05}" for n in range(1000)], free_port()
    # Ten times the usual flow of totes, so that each trip over the link carries several.
    belt = {"tote": 0.2, "induction": 0.6, "merge": 0.2, "gap": 0.3, "section3": 25, "lane_pitch": 0.4}
    keys = ["lanes=30", "pack_seconds=0.2", *(f"loop.{key}_seconds={each}" for key, each in belt.items())]
    plant = ["sorter", "--json", *sets([*link("modbus"), *(f"cells.sorter.{key}" for key in keys)])]
    controller = ["run", *plant, "--arm", "--intake", "--journal", path, "--listen", port]
    wms = Wms(f"http://127.0.0.1:{port}", ids)
    with started(*plant, "--speed=5000", "--lockstep", program="plc_emulators") as emulator:
        emulator.says("serving")
        wms.start()
        for acknowledged in (150, 450, 800):
            with started(*controller):  # which ends in a kill
                wait_for(lambda count=acknowledged: len(wms.acknowledged) >= count)
        assert len(wms.acknowledged) < len(ids)
        with started(*controller) as last:
            wms.join(200)
            summary = last.finish()
        truth = emulator.finish()

    assert wms.unanswered and wms.acknowledged == ids
    assert [each["number"] for each in wms.events] == list(range(1, 1001))
    assert sorted((each["id"], each["status"]) for each in wms.events) == [
        (each, "completed") for each in ids
    ]
    assert (summary["orders"]["accepted"], summary["orders"]["completed"]) == (1000, 1000)
    assert truth["violations"] == []  # among them: an order picked twice, and a tote sorted twice
    with reading(path) as journal:
        diverts = [json.loads(each.data) for each in journal.entries() if each.name == "diverter.confirm"]
    assert sum(1 <= each["lane"] <= 30 for each in diverts) == 2 * len(ids)


def test_an_attribute_with_a_reserved_name_is_refused_in_words():
    order = {"id": "a", "lines": [{"sku": "1"}], "attributes": {"@leaves": "dock1"}}
    with pytest.raises(Refusal) as refused:
        parse(NewOrder, json.dumps(order).encode())
    assert refused.value.reply.detail.endswith("an attribute's name may not be empty or begin with @")
