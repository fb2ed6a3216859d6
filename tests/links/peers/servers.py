"""Servers for a dictionary of tags: two written from the protocols' specifications, and node-opcua.

A text's value may be bytes, which go onto the wire as they are.
"""

import asyncio
import contextlib
import json
import struct

FORMATS = {
    "BOOL": "H",
    "INT": "h",
    "UINT": "H",
    "DINT": "i",
    "UDINT": "I",
    "LINT": "q",
    "ULINT": "Q",
    "REAL": "f",
}


def zero(var):
    return "" if var.type.endswith("STRING") else 0


class Server:
    def __init__(self):
        self.tags, self.vars, self.connections, self._writers = {}, {}, 0, []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"{self.scheme}://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.close()

    async def serve(self, variables):
        self.vars |= {each.name: each for each in variables}
        self.tags |= {each.name: zero(each) for each in variables}

    def clear(self, variables):
        self.tags |= {each.name: zero(each) for each in variables}

    def preset(self, name, value):
        self.set({name: value})

    async def _accept(self, reader, writer):
        self.connections += 1
        self._writers.append(writer)
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await self._talk(reader, writer)
        writer.close()


class Modbus(Server):
    """Holding registers, from 0 in the order of declaration, on ``unit``. ``refuse`` gives an exception."""

    scheme = "modbus"

    def __init__(self):
        super().__init__()
        self.unit, self.swapped, self.requests, self.refuse = 1, False, [], lambda unit, function: 0
        self.places, self.memory, self._holders, self._ends = {}, {}, {}, {}

    def binding(self, var):
        unit, offset = self.places[var.name]
        text = {"length": var.length} if var.type.endswith("STRING") else {}
        return {"address": offset, "device_id": unit, "type": var.type, **text}

    async def serve(self, variables):
        await super().serve(variables)
        memory = self.memory.setdefault(self.unit, bytearray(2 * 4000))
        for each in variables:
            offset = self._ends.get(self.unit, 0)
            self.places[each.name] = self.unit, offset
            self._ends[self.unit] = offset + self._size(each) // 2
            self._holders |= {(self.unit, at): each for at in range(offset, self._ends[self.unit])}
        assert self._ends[self.unit] <= len(memory) // 2

    def clear(self, variables):
        self.set({each.name: zero(each) for each in variables})

    def set(self, values):
        for name, value in values.items():
            var, (unit, offset) = self.vars[name], self.places[name]
            if var.type.endswith("STRING"):
                data = (value if isinstance(value, bytes) else value.encode())[: var.length]
                # A Siemens STRING leaves the old letters behind its length.
                data = (
                    bytes((var.length, len(data))) + data
                    if var.type == "S7STRING"
                    else data.ljust(var.length, b"\0")
                )
            else:
                data = self._ordered(struct.pack(f">{FORMATS[var.type]}", value))
            self.memory[unit][2 * offset : 2 * offset + len(data)] = data
            self.tags[name] = value

    def _size(self, var):
        if var.type.endswith("STRING"):
            return var.length + 2 * (var.type == "S7STRING")
        return struct.calcsize(FORMATS[var.type])

    def _ordered(self, data):
        return (
            b"".join(data[at : at + 2] for at in reversed(range(0, len(data), 2))) if self.swapped else data
        )

    def _store(self, unit, offset, data):
        self.memory[unit][2 * offset : 2 * offset + len(data)] = data
        for var in {self._holders.get((unit, at)) for at in range(offset, offset + len(data) // 2)} - {None}:
            start = 2 * self.places[var.name][1]
            held = bytes(self.memory[unit][start : start + self._size(var)])
            if var.type == "STRING":
                self.tags[var.name] = held.partition(b"\0")[0].decode(errors="replace")
            else:
                (self.tags[var.name],) = struct.unpack(f">{FORMATS[var.type]}", self._ordered(held))

    async def _talk(self, reader, writer):
        while True:
            number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
            request = await reader.readexactly(length - 1)
            function, offset, count = struct.unpack_from(">BHH", request)
            self.requests.append((unit, function, offset))
            code = self.refuse(unit, function) or (function not in (3, 6, 16))
            if not code and offset + (1 if function == 6 else count) > len(self.memory[unit]) // 2:
                code = 2
            if code:
                reply = bytes((function | 0x80, code))
            elif function == 3:
                reply = bytes((3, 2 * count)) + self.memory[unit][2 * offset : 2 * (offset + count)]
            else:
                self._store(unit, offset, request[3:] if function == 6 else request[6:])
                reply = request[:5]
            writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)

    @property
    def writes(self):
        return [each for each in self.requests if each[1] != 3]


class Mqtt(Server):
    """A broker of MQTT 3.1.1 at QoS 0, with the PLC inside it."""

    scheme = "mqtt"

    def __init__(self):
        super().__init__()
        self.retained, self.heard, self.client_ids, self._filters = {}, [], [], {}
        self.wildcards_get_retained = True

    def binding(self, var):
        return {"topic": var.topic}

    def preset(self, name, value):
        self.tags[name] = value

    def set(self, values):
        self.tags |= values
        for topic in dict.fromkeys(self.vars[name].topic for name in values):
            fields = {
                name.rpartition(".")[2]: self.tags[name]
                for name, var in self.vars.items()
                if var.topic == topic
            }
            text = json.dumps(
                fields, default=lambda data: data.decode(errors="surrogateescape"), ensure_ascii=False
            )
            self.publish(topic, text.encode(errors="surrogateescape"), retain=True)

    def publish(self, topic, payload, retain=False):
        if retain:
            self.retained[topic] = payload
        for writer, filters in self._filters.items():
            if any(_matches(each, topic) for each in filters) and not writer.is_closing():
                writer.write(_packet(0x30, _string(topic) + payload))

    async def _talk(self, reader, writer):
        filters = self._filters[writer] = set()
        while True:
            kind, length, shift = (await reader.readexactly(1))[0] >> 4, 0, 0
            while (byte := (await reader.readexactly(1))[0]) & 0x80:
                length, shift = length | (byte & 0x7F) << shift, shift + 7
            body = await reader.readexactly(length | byte << shift)
            if kind == 1:
                writer.write(_packet(0x20, bytes((0, body[6] != 4))))  # 1: not this version of the protocol
                if body[6] != 4:
                    return
                self.client_ids.append(_strings(body[10:])[0])
            elif kind == 3:
                self._hear(topic := _strings(body)[0], body[2 + len(topic.encode()) :])
            elif kind == 8:
                wanted = _strings(body[2:], gap=1)
                filters.update(wanted)
                writer.write(_packet(0x90, body[:2] + bytes(len(wanted))))
                for each in (each for each in wanted if self.wildcards_get_retained or "#" not in each):
                    for topic in (topic for topic in self.retained if _matches(each, topic)):
                        writer.write(_packet(0x31, _string(topic) + self.retained[topic]))
            elif kind == 10:
                filters.difference_update(_strings(body[2:]))
                writer.write(_packet(0xB0, body[:2]))
            elif kind == 12:
                writer.write(_packet(0xD0, b""))

    def _hear(self, topic, payload):
        self.heard.append((topic, payload))
        for name, var in self.vars.items():
            if var.topic == topic:
                self.tags[name] = json.loads(payload)[name.rpartition(".")[2]]


def _matches(wanted, topic):
    return topic.startswith(wanted[:-1]) if wanted.endswith("#") else wanted == topic


def _string(text):
    return len(text.encode()).to_bytes(2) + text.encode()


def _strings(data, gap=0):
    found = []
    while len(data) >= 2 and (end := 2 + int.from_bytes(data[:2])) <= len(data):
        found.append(data[2:end].decode(errors="replace"))
        data = data[end + gap :]
    return found


def _packet(first, body):
    length, digits = len(body), b""
    while length > 0x7F:
        digits, length = digits + bytes((length & 0x7F | 0x80,)), length >> 7
    return bytes((first,)) + digits + bytes((length,)) + body


class OpcUa(Server):
    """Steers tests/interop/tag_server.js, which listens for us on ``control_port``."""

    def __init__(self, port, control_port):
        super().__init__()
        self.url, self._control_port = f"opc.tcp://127.0.0.1:{port}", control_port

    async def __aenter__(self):
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._control_port)
        self._answers, self._task = asyncio.Queue(), asyncio.create_task(self._listen())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        self._writer.close()

    def binding(self, var):
        return {"node": f"nsu=urn:warehouse-twin;s={var.name}"} | (
            {"type": var.type} if var.type == "S7STRING" else {}
        )

    async def ask(self, **request):
        self._say(**request, answer=True)
        return await self._answers.get()

    async def serve(self, variables):
        await super().serve(variables)
        await self.ask(declare=[(each.name, each.type, each.length) for each in variables])

    def clear(self, variables):
        self.set({each.name: zero(each) for each in variables})

    def set(self, values):
        self.tags |= values
        self._say(set={name: self._spelt(self.vars[name], value) for name, value in values.items()})

    def _spelt(self, var, value):
        if var.type in ("S7STRING", "BYTESTRING"):
            data = value if isinstance(value, bytes) else value.encode()
            return list(
                bytes((var.length, len(data))) + data.ljust(var.length, b"x")
                if var.type == "S7STRING"
                else data
            )
        return str(value) if var.type.endswith("LINT") else value

    def _say(self, **request):
        self._writer.write(json.dumps(request).encode() + b"\n")

    async def _listen(self):
        async for line in self._reader:
            message = json.loads(line)
            self.connections += message.get("session", 0)
            for name, value in message.get("written", {}).items():
                self.tags[name] = (
                    int(value) if name in self.vars and self.vars[name].type.endswith("LINT") else value
                )
            if "answer" in message:
                self._answers.put_nowait(message["answer"])
