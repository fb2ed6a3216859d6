"""Bindings for the variables in a site's tag list."""

from collections.abc import Sequence
from typing import Any

from twin.files.taglists import SiteTag
from twin.links.drafts import Draft, Drafter
from twin.links.opcua.addresses import Node

_SIEMENS_NAMESPACE = "http://www.siemens.com/simatic-s7-opcua"


class OpcUaDrafter(Drafter):
    def binding(self, tag: SiteTag) -> dict[str, Any]:
        try:
            Node.parse(tag.address)
        except ValueError:
            if tag.source in ("tia-portal", "tia-block"):
                steps = [tag.block, *tag.name.split(".")] if tag.block else [tag.name]
                quoted = (
                    '"{}"{}{}'.format(*step.partition("[")) if tag.block else f'"{step}"' for step in steps
                )
                return {"node": f"nsu={_SIEMENS_NAMESPACE};s={'.'.join(quoted)}"}
            return {"node": self.prefix + (tag.address if tag.source == "rockwell" else tag.name)}
        return {"node": tag.address}

    def assumptions(self, drafts: Sequence[Draft]) -> list[str]:
        guessed = [
            each.binding["node"] for each in drafts if each.binding not in ({}, {"node": each.tag.address})
        ]
        if any(_SIEMENS_NAMESPACE in node for node in guessed):
            return [
                "A TIA Portal export has no node ids. These are the ones that an S7-1500 gives its PLC tags."
            ]
        if any(node.startswith(self.prefix) for node in guessed):
            gateway = f"a gateway that serves it under {self.prefix} (--prefix)"
            return [f"The list has no node ids. These assume {gateway}."]
        return []
