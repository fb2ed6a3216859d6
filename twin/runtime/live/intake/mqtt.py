"""The order intake on an MQTT broker: requests, a reply to each, and an event for each order that ends."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Literal

from pydantic import Field

from twin.core.errors import InputError, LinkError, LoginRefused, TwinError
from twin.links import security
from twin.links.lifeline import retry_seconds
from twin.links.mqtt.config import MqttConfig
from twin.links.mqtt.session import MqttSession
from twin.runtime.live.intake.messages import MAX_ORDERS, Identifier, Refusal, Strict, parse
from twin.runtime.live.intake.requests import Intake

log = logging.getLogger(__name__)

_ANNOUNCE_SECONDS = 0.1
_WAITING_REQUESTS = 1000


class _Which(Strict):
    id: Identifier


class _Since(Strict):
    after: int = Field(ge=0, lt=2**63)
    journal: str | None = None


class _Page(Strict):
    status: Literal["open", "completed", "held", "cancelled"] | None = None
    after: str = Field("", max_length=1000)
    limit: int = Field(100, ge=1, le=MAX_ORDERS)
    text: str = Field("", max_length=200)


class _Traced(_Which):
    kind: Literal["order", "tote", "tray"] | None = None


class _Sku(Strict):
    sku: Identifier


class MqttIntake:
    """A request on ``PREFIX/intake/request/VERB/TAG`` is answered on ``PREFIX/intake/reply/VERB/TAG``."""

    purpose = "intake"

    def __init__(self, intake: Intake, config: MqttConfig) -> None:
        if config.username is not None:
            security.password(config)  # a missing one should stop the run before it is armed
        self.trouble: str | None = "not connected yet"
        self._intake, self._config = intake, config
        self._root = f"{config.topic_prefix}/intake"
        self._actor = "mqtt"  # the broker knows who has logged in, and does not tell us
        self._announced = intake.ended
        self._requests: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_WAITING_REQUESTS)
        self._session: MqttSession | None = None

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """A broker that is away does not stop the plant: we keep trying."""
        task = asyncio.create_task(self._keep())
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def _keep(self) -> None:
        pause, version_5 = 0.0, True
        while True:
            session = MqttSession(self._config, "controller", self._on_message, self.purpose, version_5)
            self._session = session
            try:
                await session.open([f"{self._root}/request/#"])
                self.trouble = None
                session.line.keep(self._answer_all())
                while True:
                    self._announce(session)
                    await asyncio.sleep(_ANNOUNCE_SECONDS)
            except TwinError as error:
                if session.turned_away and not isinstance(error, LoginRefused):
                    version_5 = not version_5
                    if not version_5:
                        continue  # an older broker: it does not say that a request was sent to be retained
                if str(error) != self.trouble:
                    log.warning("order intake: %s; reconnecting", error)
                self.trouble, pause = str(error), retry_seconds(pause, error)
            finally:
                if self.trouble is None:
                    with suppress(LinkError):
                        self._announce(session)
                await session.close()
            await asyncio.sleep(pause)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        path = topic.removeprefix(f"{self._root}/request")
        if retained:
            self._refuse(path, Refusal("invalid", "the request was retained, so it may be old"))
        elif self._requests.full():
            self._refuse(path, Refusal("too-fast", f"{_WAITING_REQUESTS:,} requests are waiting", 1.0))
        else:
            self._requests.put_nowait((path, payload))

    async def _answer_all(self) -> None:
        while True:
            path, payload = await self._requests.get()
            try:
                self._reply(path, await self._answer(path.removeprefix("/").partition("/")[0], payload))
            except Refusal as refusal:
                self._refuse(path, refusal)
            except InputError as error:  # the journal cannot be read
                self._refuse(path, Refusal("unavailable", str(error)))
            await asyncio.sleep(0)  # the cells get a turn between any two requests

    async def _answer(self, verb: str, payload: bytes) -> Strict:
        intake = self._intake
        answer: Strict
        match verb:
            case "submit":
                answer = intake.submit(payload, self._actor)
            case "cancel":
                answer = intake.cancel(parse(_Which, payload).id, self._actor)
            case "retry":
                answer = intake.retry(parse(_Which, payload).id, self._actor)
            case "query":
                answer = intake.find(parse(_Which, payload).id)
            case "list":
                answer = await intake.orders(**vars(parse(_Page, payload or b"{}")))
            case "trace":
                traced = parse(_Traced, payload)
                answer = await intake.trace(traced.id, traced.kind)
            case "stock":
                answer = intake.stock(parse(_Sku, payload).sku)
            case "events":
                answer = intake.events(**vars(parse(_Since, payload)))
            case _:
                verbs = "submit, cancel, retry, query, list, trace, stock or events"
                raise Refusal("unknown", f"after request/ comes {verbs}")
        return answer

    def _refuse(self, path: str, refusal: Refusal) -> None:
        self._reply(path, refusal.reply)

    def _reply(self, path: str, reply: Strict) -> None:
        assert self._session is not None
        self._session.publish([(f"{self._root}/reply{path}", reply.model_dump_json().encode())], retain=False)

    def _announce(self, session: MqttSession) -> None:
        session.line.check()
        if self._announced == self._intake.ended:
            return
        with suppress(Refusal):  # not in the journal yet, so not to be told yet
            events = self._intake.events(self._announced).events
            topic = f"{self._root}/events"
            session.publish([(topic, each.model_dump_json().encode()) for each in events], retain=False)
            self._announced = events[-1].number if events else self._intake.ended
