"""What every format of tag list is turned into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

TagSource = Literal[
    "tia-portal", "tia-block", "step7", "kepware", "rockwell", "factory-io", "nodeset", "plain"
]
Remark = Callable[[str], object]
"""Is told what the user should know of how the file was read."""

MAX_TAGS = 200_000


@dataclass(frozen=True, slots=True)
class SiteTag:
    """A tag of the site's own PLC. ``type`` and ``address`` are in the vendor's spelling.

    A Logix tag is addressed by name, such as ``Program:Main.Step``. ``type`` is empty where the
    export does not tell. ``block`` names the Siemens data block of which it is a member.
    """

    name: str
    type: str
    address: str
    description: str
    source: TagSource
    block: str = ""
