"""Bindings for the topics in a site's tag list."""

from typing import Any

from twin.files.taglists import SiteTag
from twin.links.drafts import Drafter


class MqttDrafter(Drafter):
    def binding(self, tag: SiteTag) -> dict[str, Any]:
        topic, _, field = tag.address.partition(" ")
        return {"topic": topic, "field": field} if tag.source == "plain" and not {*"#+"} & {*topic} else {}
