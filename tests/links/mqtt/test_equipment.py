"""What brokers and MQTT devices do to their peers."""

import contextlib
import json

import pytest

from tests.links.rig import SORTER, Driver, Plc, answer, exchange, in_loop, link_config, mosquitto, until
from twin.cells.sorter.signals import Divert
from twin.core.tags import Side
from twin.links.mqtt.payloads import Decoder
from twin.links.mqtt.session import MqttSession
from twin.links.protocols import address_map

DIVERT = "twin/sorter/controller/diverter/divert"
COMMAND = [
    (f"{DIVERT}/1", b'{"tote": 5, "lane": 3, "guard": 0, "seq": 1}'),
    (f"{DIVERT}/head", b'{"seq": 1}'),
]


@pytest.fixture
def config(peer, tmp_path):
    config = link_config("mqtt")
    with mosquitto(peer("mosquitto"), tmp_path, config.port):
        yield config


@contextlib.asynccontextmanager
async def stranger(config, *filters):
    heard = []
    session = MqttSession(config, "controller", lambda *message: heard.append(message))
    await session.open(["sync", *filters])

    async def say(messages, retain=False):
        """Returns once the broker has dealt with the messages."""
        session.publish(messages, retain)
        session.publish([("sync", b"?")], False)
        await until(lambda: ("sync", b"?", False) in heard)
        heard.remove(("sync", b"?", False))

    yield say, heard
    await session.close()


@in_loop
async def test_only_the_plc_retains(config):
    async with Plc(config) as plc, Driver(config) as driver:
        await exchange(plc, driver)
    async with stranger(config, "twin/#") as (say, heard):
        await say([])
    assert {topic.split("/")[2] for topic, _, retained in heard if retained} == {"plc"}


@in_loop
async def test_a_retained_command_does_not_run_again_after_a_restart(config, caplog):
    async with stranger(config) as (say, _):
        async with Plc(config) as plc:
            await say(COMMAND, retain=True)
            assert await until(lambda: plc.commands) == [Divert(5, 3, 0)]
        async with Plc(config, boot=2) as plc:
            await until(lambda: f"{DIVERT}/head ignored: it was retained" in caplog.text)
            assert not plc.written


@in_loop
async def test_a_repeated_command_is_done_once(config):
    async with Plc(config) as plc, stranger(config) as (say, _):
        for count in (2, 4, 6):
            await say(COMMAND)
            await until(lambda count=count: len(plc.written) == count and plc.commands)
    assert plc.commands == [Divert(5, 3, 0)]


@in_loop
async def test_a_retained_status_is_not_believed_but_the_same_status_live_is(config):
    async with Plc(config) as plc:
        plc.scan(1)
        await until(lambda: plc.ends[0].outbox.senders and plc.ends[0]._heartbeat > 2)
    async with stranger(config, "twin/sorter/plc/status") as (say, heard), Driver(config) as driver:
        await say([])
        await until(lambda: SORTER.plc in driver.link._decoder.latest)
        assert driver.ends[0].status is None
        assert not await driver.link.read(SORTER.blocks)
        await say([heard[0][:2]], retain=True)
        assert [scan.tote for scan in await until(lambda: driver.scans)] == [1]


@in_loop
async def test_both_ends_outlive_a_broker_that_restarts_with_nothing(peer, tmp_path):
    config = link_config("mqtt")
    driver = Driver(config)
    with mosquitto(peer("mosquitto"), tmp_path, config.port) as broker:
        async with Plc(config) as plc:
            async with driver:
                await exchange(plc, driver, [1])
                broker.kill()
                await driver.link.failed()
            plc.scan(2)
            broker.wait()
            with mosquitto(peer("mosquitto"), tmp_path, config.port):
                async with driver:
                    await until(lambda: len(plc.commands) == 2)
    assert plc.commands == [answer(1), answer(2)]


@in_loop
async def test_tags_can_be_bound_to_any_topic_and_field():
    tags = {
        "sorter.scanner2.scan.*.barcode": {"topic": "site/code/{slot}", "field": ""},
        "sorter.diverter.divert.*.lane": {"topic": "site/divert/{slot}", "field": "to.chute", "scale": 0.1},
        "sorter.diverter.divert.*.tote": {"topic": "site/divert/{slot}", "field": "id"},
    }
    config = link_config("mqtt", tags=tags)
    async with Plc(config) as plc, Driver(config) as driver, stranger(config, "site/#") as (_, heard):
        await exchange(plc, driver, [1])
        await until(lambda: len({topic for topic, *_ in heard}) == 2)
    payloads = {topic: payload for topic, payload, _ in heard}
    assert payloads["site/code/1"].decode() == "größe/1"
    assert json.loads(payloads["site/divert/1"]) == {"id": 1, "to": {"chute": 20}}


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"lane=3", "is not JSON"),
        (b"\xff\xfe", "is not JSON"),
        (b"[" * 10_000, "is not JSON"),
        (b"[5, 3]", "no field 'tote'"),
        (b'{"tote": 5, "guard": 0, "seq": 1}', "no field 'lane'"),
        (b'{"tote": 5, "lane": "x", "guard": 0, "seq": 1}', "lane ignored: it is not a number"),
        (b'{"tote": 5, "lane": 70000, "guard": 0, "seq": 1}', "outside the range of UINT"),
        (b'{"tote": NaN, "lane": 3, "guard": 0, "seq": 1}', "not a finite number"),
        (b" " * 20_000 + COMMAND[0][1], "the limit is 16384"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_or_oversized_payload_is_named_once_and_changes_nothing(payload, message, caplog):
    decoder = Decoder(address_map(link_config("mqtt"), [SORTER]), [Side.CONTROLLER])
    before = dict(decoder.decode(*COMMAND[0]))
    assert decoder.decode(f"{DIVERT}/1", payload) == decoder.decode(f"{DIVERT}/1", payload) == []
    assert decoder.latest == before
    (warning,) = caplog.messages
    assert f"{DIVERT}/1" in warning or "diverter.divert.1" in warning
    assert message in warning
    assert len(warning) < 250


@in_loop
async def test_rubbish_on_the_wire_disturbs_neither_end(caplog):
    config = link_config("mqtt")
    async with Plc(config) as plc, Driver(config) as driver, stranger(config) as (say, _):
        for topic in (f"{DIVERT}/head", "twin/sorter/plc/scanner2/scan/head"):
            await say([(topic, b"x" * 200_000), (topic, b"{"), (f"{topic}s", b"{}")])
        await until(lambda: caplog.text.count("ignored") >= 6)
        await exchange(plc, driver)
