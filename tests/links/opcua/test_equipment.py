"""What real OPC UA servers do to their clients, played by the emulator."""

import pytest
from asyncua import Client, ua

from tests.links.rig import (
    DIVERTS,
    SCANS,
    SORTER,
    Driver,
    Plc,
    answer,
    changed,
    exchange,
    in_loop,
    link_config,
    until,
)
from twin.cells.sorter.signals import Divert
from twin.core.errors import LinkError

LANE = "sorter.diverter.divert.*.lane"


async def refusal(plc, config):
    with pytest.raises(LinkError) as caught:
        async with Driver(config) as driver:
            await exchange(plc, driver)
    assert not plc.commands
    return str(caught.value)


@pytest.mark.parametrize(("habit", "stamps"), [("refuse", False), ("require", True)])
@in_loop
async def test_timestamps_on_writes_are_an_option(habit, stamps):
    config = link_config("opc.tcp", emulator={"timestamps": habit}, write_timestamps=stamps)
    async with Plc(config) as plc:
        assert "write_timestamps" in await refusal(plc, changed(config, write_timestamps=not stamps))
    async with Plc(config) as plc, Driver(config) as driver:
        await exchange(plc, driver)


@in_loop
async def test_values_are_cast_to_the_types_that_the_server_has():
    nodes = {LANE: "ns=2;s=Lane{slot}", "sorter.diverter.divert.*.tote": "ns=2;s=Tote{slot}"}
    ours = {name: {"node": node} for name, node in nodes.items()}
    theirs = {name: ours[name] | {"type": kind} for name, kind in zip(nodes, ["INT", "REAL"], strict=True)}
    config = link_config("opc.tcp", tags=theirs, emulator={"signed_types": True})
    async with Plc(config) as plc, Driver(changed(config, tags=ours)) as driver:
        await exchange(plc, driver)
        await until(lambda: not driver.ends[0].outbox.unacknowledged)
        with pytest.raises(LinkError, match=r"divert\.5\.lane: 40000 is outside the range of INT"):
            await driver.link.write(
                [(DIVERTS.slots[5], (1, 40000, 0, 0, 0, 0, 21)), (DIVERTS.head, (20, 21))]
            )
        assert plc.ends[0].inbox.receivers[Divert].head == 20


@in_loop
async def test_quoted_numeric_and_uri_node_ids_work_when_namespaces_move():
    tags = {
        LANE: {"node": 'nsu=urn:site;s="DB"."Divert"[{slot}]."Lane"'},
        "sorter.scanner2.scan.seq": {"node": "nsu=urn:site;i=17"},
        "sorter.plc.boot": {"node": 'ns=3;s="DB"."Boot"'},
    }
    config = link_config("opc.tcp", tags=tags)
    for shift in (0, 4):
        async with Plc(changed(config, emulator={"namespace_shift": shift})) as plc, Driver(config) as driver:
            await exchange(plc, driver, [1])


@in_loop
async def test_a_wrong_node_id_gets_near_matches():
    config = link_config("opc.tcp", tags={"sorter.plc.boot": {"node": 'ns=3;s="DB"."Boot"'}})

    def bound(node):
        return changed(config, tags={"sorter.plc.boot": {"node": node}})

    async with Plc(config) as plc:
        assert 'did you mean ns=3;s="DB"."Boot"' in await refusal(plc, bound("ns=3;s=DB.Boot"))
        assert "did you mean 'urn:warehouse-twin'" in await refusal(plc, bound("nsu=urn:warehouse-twn;i=1"))
        assert "holds an array" in await refusal(plc, bound("i=2255"))


@in_loop
async def test_requests_keep_within_the_operation_limits():
    config = link_config("opc.tcp", emulator={"max_nodes": 3})
    async with Plc(config) as plc, Driver(config) as driver, Client(config.url, 60, 60) as greedy:
        await exchange(plc, driver)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await greedy.read_values([greedy.nodes.namespace_array] * 4)


@in_loop
async def test_a_revised_interval_is_shown_against_the_deadline(caplog):
    config = link_config("opc.tcp", interval_seconds=0.001, emulator={"min_interval_seconds": 0.05})
    async with Plc(config) as plc, Driver(config, deadline_seconds=0.04) as driver:
        await exchange(plc, driver)  # 20 reports within one interval: being latched, none is lost
    assert driver.link.revised_interval_seconds == 0.05
    assert "from 1 ms to 50 ms, so the deadline of 40 ms for a decision cannot be met" in caplog.text


@pytest.mark.parametrize("tag", ["sorter.scanner2.scan.seq", "sorter.scanner2.scan.1.barcode"])
@pytest.mark.parametrize("quality", ["BadSensorFailure", "UncertainLastUsableValue"])
@in_loop
async def test_a_value_of_bad_quality_drives_no_decision(tag, quality, caplog):
    config = link_config("opc.tcp")
    async with Plc(config) as plc:
        inner, node = plc.server._server, ua.NodeId(tag, 2)
        plc.scan(1)
        await until(lambda: inner.read_attribute_value(node).Value.Value)
        good = inner.read_attribute_value(node)
        status = ua.StatusCode(getattr(ua.StatusCodes, quality))
        await inner.write_attribute_value(node, ua.DataValue(good.Value, status))
        async with Driver(config) as driver:
            await until(lambda: f"{tag} ignored: its quality is {quality}" in caplog.text)
            assert not await driver.link.read([SCANS.head if tag.endswith("seq") else SCANS.slots[1]])
            assert not driver.scans
            await inner.write_attribute_value(node, good)
            assert await until(lambda: plc.commands) == [answer(1)]


@in_loop
async def test_a_head_is_not_written_when_its_slot_was_refused():
    config = link_config("opc.tcp")
    async with Plc(config) as plc, Driver(config) as driver:
        del plc.server._writable[ua.NodeId("sorter.diverter.divert.1.lane", 2)]
        await until(lambda: driver.ends[0].owning)
        with pytest.raises(LinkError, match=r"divert\.1\.lane.*BadNotWritable"):
            await exchange(plc, driver, [1])
    assert (DIVERTS.head, (0, 1)) not in plc.written
    assert SORTER.controller in dict(plc.written)
