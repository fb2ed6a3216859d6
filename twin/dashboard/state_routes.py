"""The state of the plant over HTTP: its cells, its alarms, and who did what."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Query, Response

from twin.dashboard.guard import Anyone, Operator, Viewer
from twin.dashboard.live_board import LiveBoard
from twin.dashboard.replies import reply
from twin.dashboard.site import Site
from twin.dashboard.views import Json
from twin.runtime.journal.entries import Entry, decode
from twin.runtime.live.queries import time_of_day


def state_routes(site: Site) -> APIRouter:
    router = APIRouter(prefix="/api", include_in_schema=False)
    board, operations = site.board, site.operations

    @router.get("/cells/{cell}")
    async def query_cell(_: Anyone, cell: str) -> Response:
        def read() -> Json:
            service, found = board.queries.service(cell), board.queries.cell(cell)
            reading = found.activity(board.time_of(cell))
            return {"cell": cell, "state": reading.state, **service}

        return reply(await site.look(read))

    @router.get("/alarms")
    async def list_alarms(_: Viewer, history: bool = False) -> Response:
        def read() -> list[Json]:
            return [each.as_json() for each in (board.alarm_history() if history else board.alarms())]

        return reply({"alarms": await site.look(read)})

    @router.get("/actions")
    async def list_actions(
        _: Viewer,
        before: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Response:
        entries = await site.bridge.ask(lambda: board.queries.history("action", limit, before))
        return reply({"actions": [_action(entry) for entry in entries]})

    if operations is not None and isinstance(board, LiveBoard):

        @router.post("/alarms/{name:path}/acknowledge")
        async def acknowledge(caller: Operator, name: str) -> Response:
            def work() -> Json:
                alarm = board.live_alarms.find(name)
                operations.flush()
                if alarm.acknowledged is None:
                    board.live_alarms.acknowledge(alarm, caller.name)
                    operations.record(caller.name, "acknowledge", alarm.cell, f"alarm {alarm.id}", alarm.text)
                return alarm.as_json()

            return reply(await site.bridge.call(work))

    return router


def _action(entry: Entry) -> Json:
    where = {"number": entry.number, "time": entry.time, "on": time_of_day(entry.wall), "cell": entry.cell}
    return where | asdict(decode(entry, None))
