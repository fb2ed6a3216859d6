"""OPC UA."""

from twin.links.opcua.addresses import NodeMap
from twin.links.opcua.config import OpcUaConfig
from twin.links.protocols import LinkProtocol

PROTOCOL = LinkProtocol(
    OpcUaConfig,
    NodeMap,
    reader="link:OpcUaReader",
    driver="link:OpcUaLink",
    probe="probe:examine",
    drafter="drafts:OpcUaDrafter",
    exports={"kepware": "exports:kepware", "nodeset": "exports:nodeset_xml"},
)
