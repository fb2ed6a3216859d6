"""A shadow's intake on MQTT: it takes a copy of what the WMS sends, and publishes nothing."""

import logging

from twin.links.mqtt.session import MqttSession
from twin.runtime.live.intake.messages import Refusal, Strict
from twin.runtime.live.intake.mqtt import MqttIntake

log = logging.getLogger(__name__)


class OverhearingIntake(MqttIntake):
    purpose = "shadow-intake"

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.removeprefix(f"{self._root}/request/").partition("/")[0] in ("submit", "cancel"):
            super()._on_message(topic, payload, retained)

    def _refuse(self, path: str, refusal: Refusal) -> None:
        log.warning("order intake: request%s was not taken: %s", path, refusal)

    def _reply(self, path: str, reply: Strict) -> None:
        """The incumbent answers."""

    def _announce(self, session: MqttSession) -> None:
        session.line.check()
