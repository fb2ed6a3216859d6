"""Runs ``plc-emulator --io`` until it is over."""

import asyncio
import gc
import math
import socket
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from plc_emulators.console import answer_lines
from plc_emulators.raw_io.cycle import IoEmulator
from plc_emulators.raw_io.judge import Judge
from twin.cli.output import note
from twin.cli.raw_io import say_where
from twin.core.errors import InputError
from twin.dashboard.access import Tokens
from twin.dashboard.address import bind, read_address, url_of
from twin.runtime.live.running import on_interrupt


class Page(NamedTuple):
    listener: socket.socket
    tokens: Tokens
    title: str


@contextmanager
def page_at(listen: str | None, title: str) -> Iterator[Page]:
    """By default on any free port, which leaves the usual one to the controller's dashboard."""
    address = read_address(listen or "0")
    with bind(address) as listener:
        note(f"The plan, and the inputs to force, are at {url_of(listener)}", "bold")
        yield Page(listener, address.tokens, title)


async def serve(emulator: IoEmulator, page: Page | None, for_soak: bool) -> dict[str, Any]:
    """A soak asks for its verdict on the console, and ends the run by closing that."""
    interrupted = asyncio.Event()
    tasks: list[asyncio.Task[Any]] = []
    jobs: list[Coroutine[Any, Any, Any]] = []
    if page is not None:
        from plc_emulators.raw_io.page import serve_page

        for floor in emulator.floors.values():
            list(floor.draw())  # laying the plan out is slow, so it is done before the clock runs
    with on_interrupt((lambda: None) if for_soak else interrupted.set):
        try:
            await emulator.start()
            gc.freeze()  # a full collection of all that was imported would stall the equipment
            if page is not None:
                jobs.append(serve_page(emulator, *page))
            if for_soak:
                jobs += [answer_lines(partial(_act, Judge(emulator))), emulator.scan_until(math.inf)]
            else:
                jobs += [interrupted.wait(), emulator.scan_until(emulator.run.duration_seconds)]
                say_where(emulator.io)
            tasks = [asyncio.create_task(job) for job in jobs]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await emulator.stop()
    return emulator.summary()


async def _act(judge: Judge, action: str, **request: Any) -> dict[str, Any]:
    if action not in ("observe", "give-up"):
        raise InputError(f"cannot {action} with --io")
    return judge.observe() if action == "observe" else judge.give_up(**request)
