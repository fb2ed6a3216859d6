"""Links move blocks of tags over a protocol, and know no cell. Each protocol is a folder."""

SCHEMES = {
    "opcua": ("opc.tcp",),
    "modbus": ("modbus",),
    "mqtt": ("mqtt", "mqtts"),
    "s7": ("s7",),
    "telegram": ("telegram",),
}
"""Registers each protocol: the name of its folder, and how its URLs start. The first is the usual way."""
