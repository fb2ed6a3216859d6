"""Makes the server that a URL asks for. A protocol's library is imported only when it is needed."""

from collections.abc import Sequence

from plc_emulators.server import Server
from twin.core.errors import InputError
from twin.core.signals import Layout
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig


def server_for(config: LinkConfig, layouts: Sequence[Layout]) -> Server:
    """It keeps its tags from a stop to the next start; a PLC that has lost its memory needs a new one."""
    if config.plain:
        raise InputError(
            f"the emulator always keeps the handshake, so it cannot play the plain channels at {config.url}"
        )
    if config.protocol == "opcua":
        from plc_emulators.opcua import OpcUaServer

        return OpcUaServer(AddressMap(config, layouts))
    if config.protocol == "modbus":
        from plc_emulators.modbus import ModbusServer

        return ModbusServer(AddressMap(config, layouts))
    from plc_emulators.mqtt import MqttServer

    return MqttServer(AddressMap(config, layouts))
