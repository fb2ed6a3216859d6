"""Alarms over HTTP: priority, acknowledgement and history."""

from tests.dashboard.rig import armed, orders
from tests.links.rig import in_loop
from twin.core.signals import Cause, MachineState, PackML

RUNNING = MachineState(PackML.EXECUTE, Cause.NONE)


async def listed(request, query=""):
    alarms = (await request("GET", f"/api/alarms{query}")).body["alarms"]
    return [(each["text"], each["priority"], each["active"], each["acknowledged"]) for each in alarms], alarms


@in_loop
async def test_an_alarm_needs_attention_until_it_is_both_cleared_and_acknowledged(tmp_path):
    async with armed(tmp_path) as (request, live):
        cell = live.controller.cells["sorter"]
        cell.alarm("drift-belt", "slow")
        cell.observe(MachineState(PackML.HELD, Cause.JAM))
        cell.alarm("lane-3", "full")
        rows, (jam, lane, _) = await listed(request)
        assert rows == [
            ("jam", "high", True, False),
            ("full", "medium", True, False),
            ("slow", "low", True, False),
        ]
        assert "clear the jam" in jam["remedy"] and jam["cell"] == "sorter" and jam["code"] == "stopped"
        for _ in range(2):
            assert (await request("POST", f"/api/alarms/{lane['id']}/acknowledge")).body[
                "acknowledged_by"
            ] == "local"
        cell.observe(RUNNING)
        cell.clear("drift-belt")
        assert (await listed(request))[0] == [("full", "medium", True, True), ("jam", "high", False, False)]
        await request("POST", f"/api/alarms/{jam['id']}/acknowledge")
        cell.clear("lane-3")
        assert (await listed(request))[0] == []
        assert [text for text, *_ in (await listed(request, "?history=true"))[0]] == ["full", "jam", "slow"]
        assert (await request("POST", "/api/alarms/nonsense/acknowledge")).status == 404
        assert len((await request("GET", "/api/actions")).body["actions"]) == 2


@in_loop
async def test_a_hold_before_or_after_an_emergency_stop_does_not_hide_it(tmp_path):
    async with armed(tmp_path) as (request, live):
        cell = live.controller.cells["sorter"]
        cell.observe(MachineState(PackML.HELD, Cause.OPERATOR))
        _, (hold,) = await listed(request)
        cell.observe(MachineState(PackML.ABORTED, Cause.EMERGENCY_STOP))
        assert (await request("POST", f"/api/alarms/{hold['id']}/acknowledge")).status == 200
        assert (await listed(request))[0] == [("emergency stop", "critical", True, False)]
        cell.observe(MachineState(PackML.HELD, Cause.OPERATOR))
        cell.observe(RUNNING)
        assert (await listed(request))[0] == [("emergency stop", "critical", False, False)]


@in_loop
async def test_an_alarm_that_nothing_clears_goes_when_it_is_acknowledged(tmp_path):
    async with armed(tmp_path) as (request, live):
        live.controller.cells["sorter"].alarm("stray", "tote 1 entered lane 2 unasked")
        await request("POST", f"/api/alarms/{(await listed(request))[1][0]['id']}/acknowledge")
    async with armed(tmp_path) as (request, live):
        assert (await listed(request))[0] == [] and not live.controller.cells["sorter"].record.alarms


@in_loop
async def test_alarms_their_acknowledgements_and_ended_orders_survive_a_restart(tmp_path):
    async def everything(request):
        return [(await request("GET", path)).body for path in ("/api/alarms", "/api/alarms?history=true")]

    def stable(answers):
        return [
            [{k: v for k, v in each.items() if not k.endswith("_on")} for each in one["alarms"]]
            for one in answers
        ]

    async with armed(tmp_path) as (request, live):
        cell = live.controller.cells["sorter"]
        for event in (MachineState(PackML.HELD, Cause.JAM), RUNNING, MachineState(PackML.ABORTED, 3)):
            cell.observe(event)
        cell.alarm("lane-3", "full")
        cell.clear("lane-3")
        await request("POST", f"/api/alarms/{(await listed(request))[1][0]['id']}/acknowledge")
        await request("POST", "/api/orders", orders("007"))
        await request("DELETE", "/api/orders/007")
        before = await everything(request)
    async with armed(tmp_path) as (request, _):
        assert stable(await everything(request)) == stable(before)
        assert (await listed(request))[0] == [
            ("emergency stop", "critical", True, True),
            ("jam", "high", False, False),
            ("full", "medium", False, False),
        ]
        assert [each["id"] for each in (await request("GET", "/page/orders")).body["ended"]] == ["007"]
