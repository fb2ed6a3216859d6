"""Siemens S7 communication (PUT/GET), as the S7-300, 400, 1200 and 1500 serve it."""

from twin.links.protocols import LinkProtocol
from twin.links.s7.addresses import MemoryMap
from twin.links.s7.config import S7Config

PROTOCOL = LinkProtocol(
    S7Config,
    MemoryMap,
    reader="link:S7Reader",
    driver="link:S7Link",
    probe="probe:examine",
    drafter="drafts:S7Drafter",
    exports={"db": "exports:data_blocks"},
)
