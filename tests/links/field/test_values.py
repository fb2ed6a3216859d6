"""Labels and numbers as real equipment keeps them."""

import json

import pytest

from tests.links.field.rig import REJECT, armed, entries, order, run_on
from tests.links.peers.plc import CONFIRM, DIVERT, SCAN, PlainPlc, Plc, until
from tests.links.peers.servers import Modbus, Mqtt, OpcUa
from tests.links.rig import in_loop
from twin.core.errors import InputError
from twin.runtime.shadow.replay import replay

GS1 = "]C1010401234512345617261231" + "10LOT4711" + "21T3"


def raw_text(server):
    """OPC UA's String is UTF-8 by definition, so there other bytes come as a ByteString."""
    return {".scan.barcode": "BYTESTRING"} if isinstance(server, OpcUa) else {}


@in_loop
async def test_a_label_that_is_no_text_costs_one_tote_and_a_stop_is_still_heard(server, tmp_path):
    types = {f"scanner2.scan.{slot}.barcode": "BYTESTRING" for slot in range(8)} if raw_text(server) else {}
    journal = tmp_path / "run.journal"
    async with server, Plc(server, types) as plc, armed(run_on(server), journal) as run:
        assert (await plc.scan(1, b"K\xe4se"))["lane"] == REJECT
        assert (await plc.scan(2, "T0"))["lane"] == 1
        await plc.report("cell.state", state=9, why=3)
        assert run.alarm("stopped") == "emergency stop"
        assert "scanner2.scan.1.barcode" in run.alarm("set-aside")
        assert (run.summary["ok"], run.summary["set_aside"], server.connections) == (True, 1, 1)
    (kept,) = entries(journal, "unreadable")
    assert "e4se" in kept["raw"]
    assert replay(journal)["differing"] == 0


@in_loop
async def test_a_long_label_is_a_no_read_until_a_pattern_picks_its_part(server):
    async with server, PlainPlc(server, lengths={"barcode": 48}) as plc:
        async with armed(run_on(server, **plc.link())) as run:
            assert (await plc.scan(1, GS1))["lane"] == REJECT
            assert "set the key pattern" in run.alarm("set-aside")
        async with armed(run_on(server, **plc.link(barcode={"pattern": r"21(T\d+)$"}))) as run:
            assert (await plc.scan(2, GS1))["lane"] == 1


@pytest.mark.parametrize("server", ["mqtt", "opcua"], indirect=True)
@in_loop
async def test_a_number_out_of_range_costs_its_report_and_the_journal_keeps_its_place(server, tmp_path):
    journal = tmp_path / "run.journal"
    async with server, Plc(server, {".status": "DINT"}) as plc:
        async with armed(run_on(server), journal) as run:
            await plc.report("scanner2.scan", tote=1, barcode="T0", status=-7)
            assert "-7" in run.alarm("set-aside")
        async with armed(run_on(server), journal) as run:
            assert (await plc.scan(2, "T1"))["tote"] == 2
            assert (run.summary["set_aside"], run.alarm("gap")) == (1, "")
            for tote in (3, 4, 5):
                await plc.report("scanner2.scan", tote=tote, barcode="T2", status=-7)
            assert "status" in run.summary["stuck"][0]["reason"]
            await plc.scan(6, "T2")
            assert run.summary["ok"]


@in_loop
async def test_padding_no_reads_and_codes_are_converted(server):
    keys = {"barcode": {"no_read": ["NOREAD*", "???*"]}, "lane": {"codes": {REJECT: 4}}}
    async with server, PlainPlc(server) as plc, armed(run_on(server, **plc.link(**keys))) as run:
        labels = ["T0\r", "\x02T1\x03\r\n", "  T2   ", "NOREAD0001\r", "??????", "T10"]
        lanes = [(await plc.scan(tote, label))["lane"] for tote, label in enumerate(labels, 1)]
        await run.completes(4)
        figures = run.summary["cells"]["sorter"]
    assert [lane == 4 for lane in lanes] == [False, False, False, True, True, False]
    assert (figures["no_reads"], figures["rejected"], run.summary["set_aside"]) == (2, 2, 0)


@pytest.mark.parametrize("server", ["modbus", "opcua"], indirect=True)
@in_loop
async def test_the_old_letters_behind_an_s7_string_are_not_read(server):
    plc = PlainPlc(server, {".barcode": "S7STRING"}, {"barcode": 20})
    async with server, plc, armed(run_on(server, **plc.link())) as run:
        for tote, label in enumerate(["T29", "T1", "T0"], 1):
            assert (await plc.scan(tote, label))["lane"] != REJECT
        await run.completes(3)


@in_loop
async def test_a_number_can_be_a_label(server):
    plc, orders = PlainPlc(server, {".barcode": "UDINT"}), [order("A", "3000000001"), order("B", "7")]
    async with server, plc, armed(run_on(server, orders, **plc.link())):
        assert [(await plc.scan(n, tag))["lane"] for n, tag in enumerate([3_000_000_001, 0], 1)] == [
            1,
            REJECT,
        ]


@pytest.mark.parametrize(
    ("kind", "numbers"), [("LINT", [2**40 + 5, 2**41 + 5, -(2**62)]), ("INT", [32767, -32768, 0])]
)
@in_loop
async def test_tracking_numbers_of_any_width_and_sign_come_back_as_they_were(server, kind, numbers):
    async with server, PlainPlc(server, {".tote": kind}) as plc, armed(run_on(server, **plc.link())) as run:
        assert [(await plc.scan(tote, f"T{n}"))["tote"] for n, tote in enumerate(numbers)] == numbers
        await run.completes(3)


@pytest.mark.parametrize("server", ["mqtt", "opcua"], indirect=True)
@in_loop
async def test_a_wide_tracking_number_survives_a_restart_of_the_controller(server, tmp_path):
    wide, journal = 2**50 + 1, tmp_path / "run.journal"
    node = "nsu=urn:warehouse-twin;s=sorter.scanner2.scan.{slot}.tote"
    tags = {"sorter.scanner2.scan.*.tote": {"node": node}} if isinstance(server, OpcUa) else {}
    async with server, Plc(server, {".tote": "LINT"}) as plc:
        async with armed(run_on(server, tags=tags), journal):
            plc.deaf.add("diverter.divert")
            await plc.report("scanner2.scan", tote=wide, barcode="T0", status=0)
        plc.put("diverter.divert.1", tote=0, seq=0)
        plc.deaf.clear()
        async with armed(run_on(server, tags=tags), journal):
            assert (await until(lambda: plc.taken_on("diverter.divert")))[0]["tote"] == wide


@pytest.mark.parametrize("form", ["unbound", "constant", "always 0", "always 7"])
@in_loop
async def test_totes_without_a_tracking_number_are_told_apart(form):
    async with Modbus() as server, PlainPlc(server, {".tote": "UINT" if "always" in form else None}) as plc:
        link, number = plc.link(), 7 if form == "always 7" else 0
        if form == "constant":
            link["tags"] |= {f"{channel}.tote": {"value": 1} for channel in (SCAN, DIVERT, CONFIRM)}
        async with armed(run_on(server, **link)) as run:
            lanes = [(await plc.ask(number, f"T{n}"))["lane"] for n in range(3)]
            await plc.report(CONFIRM, tote=number, lane=lanes[2])  # a nearer lane confirms sooner
            await run.completes(1)
            assert "order2" not in run.controller.desk.state.tickets
    assert sorted(lanes) == [1, 2, 3]


@in_loop
async def test_one_address_can_be_both_the_counter_and_the_tracking_number(server):
    async with server, PlainPlc(server) as plc:
        link = plc.link()
        link["tags"][f"{SCAN}.tote"] = link["tags"][f"{SCAN}.trigger"] | (
            {"field": "trigger"} if isinstance(server, Mqtt) else {}
        )
        async with armed(run_on(server, **link)):
            assert [(await plc.ask(99, f"T{n}"))["tote"] for n in range(2)] == [1, 2]


@pytest.mark.parametrize("server", ["modbus", "opcua"], indirect=True)
@in_loop
async def test_an_id_that_is_too_long_for_the_site_costs_its_order(server, tmp_path):
    orders, journal = [order("A" * 22, "T0"), order("B", "T1"), order("C", "T2")], tmp_path / "run.journal"
    async with server, Plc(server) as plc:
        name = "sorter.picking.pick.0.order"
        place = server.binding(server.vars[name]) | {"length": 20}
        place |= {"stride": 43} if "address" in place else {"node": place["node"].replace(".0.", ".{slot}.")}
        run = run_on(server, orders, tags={"sorter.picking.pick.*.order": place})
        async with armed(run, journal) as first:
            await plc.scan(1, "T1")
        async with armed(run, journal) as second:
            assert (await plc.scan(2, "T2"))["lane"] != REJECT
    assert [pick["order"] for pick in plc.taken_on("picking.pick")] == ["B", "C"]
    assert first.summary["held"] == second.summary["held"]
    assert "holds 20" in first.summary["held"][0]["reason"]
    assert (server.connections, replay(journal)["differing"]) == (2, 0)


@in_loop
async def test_a_string_that_the_server_refuses_is_shortened(opcua):
    plc = Plc(opcua)
    plc.vars = [each._replace(length=20) for each in plc.vars]
    async with opcua, plc, armed(run_on(opcua, [order("A" * 22, "T0"), order("B", "T1")])) as run:
        assert (await plc.scan(1, "T0"))["lane"] == 1
        assert "set the key length; the text was shortened" in run.alarm("set-aside")
        assert (run.summary["ok"], opcua.connections) == (True, 1)
    assert [len(pick["order"]) for pick in plc.taken_on("picking.pick")] == [20, 1]


@in_loop
async def test_a_command_that_the_site_cannot_hold_is_taken_back_and_the_next_one_goes():
    tags = {
        "sorter.diverter.divert.*.lane": {
            "topic": "twin/sorter/controller/diverter/divert/{slot}",
            "type": "BYTE",
        }
    }
    async with Mqtt() as server, Plc(server) as plc, armed(run_on(server, tags=tags)) as run:
        await plc.report("scanner2.scan", tote=1, barcode="stranger", status=0)
        assert (await plc.scan(2, "T0")) == {"tote": 2, "lane": 1, "guard": 0}
        assert "999 is outside the range of BYTE" in run.alarm("set-aside")


@in_loop
async def test_numbers_kept_as_int_wrap_through_their_sign(server):
    plc = Plc(server, dict.fromkeys([".seq", ".done", ".ack"], "INT"), first=32765)
    async with server, plc, armed(run_on(server)) as run:
        for tote in range(5):
            await plc.scan(tote + 1, f"T{tote}")
        await run.completes(5)
    assert server.connections == 1


@in_loop
async def test_members_of_structures_and_elements_of_arrays(opcua):
    def node(name, **keys):
        return {"node": f"nsu=urn:warehouse-twin;s={name}", **keys}

    tags = {
        f"{SCAN}.trigger": node("Read", field="Count"),
        f"{SCAN}.tote": node("Read", field="Id"),
        f"{SCAN}.barcode": node("Read", field="Codes[1].Letters"),
        f"{SCAN}.status": {"value": 0},
        f"{SCAN}.ack": node("ToPlc", index=1),
        f"{DIVERT}.tote": node("Answer", field="Id"),
        f"{DIVERT}.lane": node("Answer", field="Chute"),
        f"{DIVERT}.trigger": node("ToPlc", index=2),
        f"{DIVERT}.ack": node("FromPlc", index=1),
    }
    plain = {SCAN: {"trigger": "counter"}, DIVERT: {"trigger": "counter"}}
    async with opcua, armed(run_on(opcua, tags=tags, plain=plain)):
        for count, (label, lane) in enumerate([("T0", 1), ("nobody's", REJECT)], 1):
            await opcua.ask(call="scan", argument={"letters": label, "id": -count, "count": count})
            while (seen := await opcua.ask(call="look"))["toPlc"] != [7, count, count, 7]:
                pass
            assert (seen["note"], seen["id"], seen["chute"]) == ("the PLC's own", -count, lane)
            await opcua.ask(call="done", argument=count)


def gateway(**fields):
    tags = {
        f"{SCAN}.{name}": {"topic": "gw", "field": f"values[id=Line.Plc.{id}].v"}
        for name, id in fields.items()
    }
    return (
        tags
        | {f"{SCAN}.status": {"value": 0}}
        | {f"{DIVERT}.{name}": {"topic": "out"} for name in ("tote", "lane")}
    )


async def answers(server, count):
    await until(lambda: len(server.heard) >= count)
    return [tuple(json.loads(payload).values()) for _, payload in server.heard]


@in_loop
async def test_a_gateway_lists_its_values_in_any_order_and_quotes_its_numbers():
    def say(**values):
        listed = [{"id": f"Line.Plc.{id}", "v": v, "q": True, "t": 1} for id, v in values.items()]
        server.publish("gw", json.dumps({"timestamp": 1, "values": listed}).encode())

    plain = {SCAN: {"trigger": "counter"}, DIVERT: {"trigger": "message"}}
    tags = gateway(trigger="Count", tote="Id", barcode="Code")
    async with Mqtt() as server, armed(run_on(server, tags=tags, plain=plain)) as run:
        say(Count="0", Id="0", Code="")
        say(Count="1", Other=5, Code="T0", Id="11")
        say(Other=6)
        say(Id=12, Code="T1", Count=2.0)
        assert await answers(server, 2) == [(11, 1), (12, 2)]
        assert not run.summary["set_aside"]


@in_loop
async def test_a_topic_whose_messages_are_all_ignored_is_named_until_one_is_taken():
    plain = {SCAN: {"trigger": "message"}, DIVERT: {"trigger": "message"}}
    tags = gateway(tote="Id", barcode="Code")
    async with Mqtt() as server, armed(run_on(server, tags=tags, plain=plain)) as run:
        for _ in range(3):
            server.publish("gw", b'{"data": {"Id": 1, "Code": "T0"}}')
        assert "topic gw: all its messages are ignored: it has no field" in await until(
            lambda: run.cell.stuck
        )
        server.publish(
            "gw", b'{"values": [{"id": "Line.Plc.Id", "v": 1}, {"id": "Line.Plc.Code", "v": "T0"}]}'
        )
        assert (await answers(server, 1), run.summary["ok"]) == ([(1, 1)], True)


@in_loop
async def test_an_empty_label_on_a_topic_of_its_own_is_not_the_last_totes():
    tags = gateway() | {
        f"{SCAN}.{name}": {"topic": name, "field": ""} for name in ("trigger", "tote", "barcode")
    }
    plain = {SCAN: {"trigger": "counter"}, DIVERT: {"trigger": "message"}}
    async with Mqtt() as server, armed(run_on(server, tags=tags, plain=plain)) as run:
        for count, label in enumerate([b"", b"T0", b""]):
            for topic, payload in (("barcode", label), ("tote", b"%d" % count), ("trigger", b"%d" % count)):
                server.publish(topic, payload)
        assert await answers(server, 2) == [(1, 1), (2, REJECT)]
        assert run.summary["cells"]["sorter"]["no_reads"] == 1
        del tags[f"{SCAN}.trigger"]
        with pytest.raises(InputError, match="Nothing says which messages belong together"):
            run_on(server, tags=tags, plain=plain | {SCAN: {"trigger": "message"}})


@in_loop
async def test_a_scanner_that_reads_only_strangers_is_named_with_one_of_its_labels():
    async with Modbus() as server, PlainPlc(server) as plc, armed(run_on(server, **plc.link())) as run:
        for tote in range(1, 11):
            await plc.scan(tote, f"T\x1d{tote}")
        assert r"such as 'T\x1d6'" in run.alarm("scanner-2")
        await until(lambda: run.alarm("rejects"))
        for tote in range(14):
            await plc.scan(100 + tote, f"T{tote}")
        assert not run.alarm("scanner-2") and not run.alarm("rejects")


@pytest.mark.parametrize(
    ("lane", "count", "words"), [(40, 1, "40, which does not exist"), (0, 3, "3 of the last")]
)
@in_loop
async def test_totes_that_do_not_go_where_they_were_sent_are_named(lane, count, words):
    async with Modbus() as server, PlainPlc(server) as plc, armed(run_on(server, **plc.link())) as run:
        for tote in range(1, count + 1):
            assert not run.alarm("astray")
            await plc.ask(tote, "T0")
            await plc.report(CONFIRM, tote=tote, lane=lane)
        assert words in run.alarm("astray")
