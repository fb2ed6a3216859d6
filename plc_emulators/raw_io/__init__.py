"""``plc-emulator --io``: the equipment alone, for somebody else's PLC program to drive.

``floor`` is a cell's equipment, ``wires`` carries its image, ``cycle`` keeps the time, ``judge`` gives a
soak's verdict, and ``page`` shows it all.
"""
