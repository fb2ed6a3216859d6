"""The PLC as an OPC UA server."""

from plc_emulators.opcua.server import OpcUaServer

SERVER = OpcUaServer
