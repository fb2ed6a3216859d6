"""Raw I/O has the same default node ids as any other tag."""

from twin.links.opcua.addresses import Node, NodeMap
from twin.links.opcua.config import OpcUaConfig
from twin.links.raw_io import RawIoMap


class IoNodes(RawIoMap[OpcUaConfig, Node], NodeMap):
    pass


MAP = IoNodes
