"""Takes orders from the files that appear in a folder. It never changes anything there."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

from twin.core.errors import InputError
from twin.files.orders import read_orders
from twin.runtime.live.running import Live

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_TAKEN = "order_files"

Stamp = list[int]


class OrderFolder:
    """A file is read once it stands still between two looks, and again if it changes. No id counts twice."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @asynccontextmanager
    async def __call__(self, live: Live) -> AsyncIterator[None]:
        live.waits_for_orders = True
        task = asyncio.create_task(self._watch(live))
        try:
            yield
        finally:
            task.cancel()

    async def _watch(self, live: Live) -> None:
        journal = live.controller.journal
        assert journal is not None
        taken: dict[str, Stamp] = journal.meta.get(_TAKEN, {})
        before: dict[str, Stamp] = {}
        while True:
            try:
                now = await asyncio.to_thread(self._look)
            except OSError as error:
                self._alarm(live, f"{self._folder}: cannot be read: {error.strerror}")
            else:
                for name in (
                    name for name, stamp in now.items() if before.get(name) == stamp != taken.get(name)
                ):
                    await self._take(live, self._folder / name)
                    taken = {each: stamp for each, stamp in taken.items() if each in now} | {name: now[name]}
                    journal.set_meta(**{_TAKEN: taken})
                    live.flush()
                before = now
            await asyncio.sleep(_LOOK_SECONDS)

    def _look(self) -> dict[str, Stamp]:
        """The oldest first. Names that start with a dot or a tilde are files that a program has open."""
        stamps = {}
        for path in self._folder.iterdir():
            if path.suffix.lower() in _SUFFIXES and path.name[0] not in ".~" and path.is_file():
                stamps[path.name] = [(status := path.stat()).st_mtime_ns, status.st_size]
        return dict(sorted(stamps.items(), key=lambda item: (item[1][0], item[0])))

    async def _take(self, live: Live, path: Path) -> None:
        controller = live.controller
        plant, journal = controller.run.plant, controller.journal
        assert journal is not None
        attributes = [name for cell in plant.cells.values() for name in cell.attribute_names]
        try:
            file = await asyncio.to_thread(read_orders, path, plant.orders, attributes=attributes)
        except InputError as error:
            self._alarm(live, str(error))
            return
        live.flush()
        now, tickets = controller.now, controller.desk.state.tickets
        new = [each for each in file.orders if each.id not in tickets and journal.find_order(each.id) is None]
        controller.accept(
            [replace(each, released=now + each.released, due=each.due and now + each.due) for each in new]
        )
        log.warning("%s: took %d of its %d orders", path, len(new), len(file.orders))
        live.stir()

    def _alarm(self, live: Live, text: str) -> None:
        cell = next(iter(live.controller.cells.values()))
        if cell.record.alarms.get("order-file", (0, ""))[1] != text:
            log.warning("%s", text)
            cell.clear("order-file")
            cell.alarm("order-file", text)
