"""Modbus TCP."""

from twin.links.modbus.addresses import RegisterMap
from twin.links.modbus.config import ModbusConfig
from twin.links.protocols import LinkProtocol

PROTOCOL = LinkProtocol(
    ModbusConfig,
    RegisterMap,
    reader="link:ModbusReader",
    driver="link:ModbusLink",
    probe="probe:examine",
    drafter="drafts:ModbusDrafter",
    exports={"kepware": "exports:kepware"},
)
