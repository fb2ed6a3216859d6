// A second implementation of two telegram dialects, SAP EWM MFS and OpenWMS OSIP. It shares no code or
// layout file with the product, and plays either end.
//
// Usage: node telegram_peer.js '{"dialect": "sap", "role": "plc", "listen": true, "port": 2000, ...}'
// Each line of stdin is an order, as JSON: {"send": [FIELDS, ...]}, {"habit": NAME, "times": N} or {"cut": true}.
// Each line of stdout is an event, as JSON: {"event": "took" | "acked" | "repeat" | ..., ...FIELDS}.
const net = require("node:net");
const readline = require("node:readline");

const options = { ack: "header", swap: true, highest: 9999, repeatMs: 5000, ...JSON.parse(process.argv[2]) };
const { us, them } = options;
const tell = (event, fields = {}) => console.log(JSON.stringify({ event, ...fields }));

// Habits: bytewise, loseAck, bufferFull, refuseNumber, sendTwice, cutInSync, silent.
const habits = {};
const inHabit = (name) => habits[name] > 0 && habits[name]-- > 0;

function pack(widths, fields, fill) {
  return Object.entries(widths)
    .map(([name, width]) => {
      const text = String(fields[name] ?? "");
      if (text.length > width) throw new Error(`${name} is too wide: ${text}`);
      return name === "number" ? text.padStart(width, "0") : text.padEnd(width, fill);
    })
    .join("");
}

function unpack(widths, text, trim) {
  const fields = {};
  let at = 0;
  for (const [name, width] of Object.entries(widths)) {
    const part = text.slice(at, (at += width));
    if (name === "number") fields.number = Number(part);
    else if (trim(part)) fields[name] = trim(part);
  }
  return fields;
}

let socket = null;
let written = Promise.resolve();

function write(text) {
  const to = socket;
  const parts = habits.bytewise ? [...text] : [text];
  for (const part of parts) {
    written = written.then(() => to?.writable && new Promise((done) => to.write(part, "latin1", () => setImmediate(done))));
  }
}

function sap() {
  const HEADER = { sender: 8, receiver: 8, point: 18, handshake: 2, number: 20, commError: 4, type: 4 };
  const WHOLE = {
    ...HEADER, label: 20, labelType: 4, mark1: 2, mark2: 2, source: 18, sourcePosition: 2, destination: 18,
    destinationPosition: 2, error: 4, segment: 10, segmentGroup: 10, resource: 18, object: 18, finalDestination: 18,
  };
  const queue = [];
  let outstanding = null, timer = null, sent = 0, taken = null;

  function transmit() {
    clearTimeout(timer);
    if (!socket || !outstanding) return;
    const text = `${pack(WHOLE, { sender: us, receiver: them, handshake: "R.", ...outstanding }, ".")}\n`;
    write(inHabit("sendTwice") ? text + text : text);
    timer = setTimeout(transmit, options.repeatMs);
    if (outstanding.type === "SYBE" && inHabit("cutInSync")) written.then(() => socket?.destroy());
  }

  function next() {
    if (outstanding || !queue.length) return;
    outstanding = queue.shift();
    sent = outstanding.number ??= (sent % options.highest) + 1;
    transmit();
  }

  function acknowledge(telegram, commError) {
    const { sender, receiver, type, number } = telegram;
    const names = options.swap ? { sender: receiver, receiver: sender } : { sender, receiver };
    const kept = options.ack === "short" ? { type, number } : telegram;
    write(`${pack(options.ack === "whole" ? WHOLE : HEADER, { ...kept, ...names, handshake: "A.", commError }, ".")}\n`);
  }

  function onAck(ack) {
    if (ack.number !== outstanding?.number) return;
    if (ack.commError === options.bufferFull) return;
    if (ack.commError === options.wrongNumber) {
      sent = outstanding.number = 0;
      return transmit();
    }
    tell(ack.commError ? "refused" : "acked", { ...outstanding, ack });
    clearTimeout(timer);
    outstanding = null;
    next();
  }

  function onData(telegram) {
    if (habits.silent) return tell("ignored", telegram);
    if (telegram.number !== 0 && telegram.number === taken) {
      tell("repeat", telegram);
      return acknowledge(telegram);
    }
    const inTurn = taken === null || telegram.number === 0 || telegram.number === (taken % options.highest) + 1;
    const work = !["LIFE", "SYES", "SYBE", "SYEN"].includes(telegram.type);
    if (!inTurn || (work && telegram.number !== 0 && inHabit("refuseNumber"))) {
      tell(inTurn ? "number refused" : "out of turn", telegram);
      return acknowledge(telegram, options.wrongNumber);
    }
    if (work && inHabit("bufferFull")) {
      tell("full", telegram);
      return acknowledge(telegram, options.bufferFull);
    }
    taken = telegram.number;
    tell("took", telegram);
    if (!(work && inHabit("loseAck"))) acknowledge(telegram);
    if (telegram.type === "SYES") {
      const backlog = queue.filter(({ type }) => type !== "SYEN");
      queue.splice(0, queue.length, { type: "SYBE" }, ...backlog, { type: "SYEN" });
      next();
    }
  }

  return {
    end: "\n",
    connected() {
      if (options.role === "control") queue.unshift({ type: "SYES" });
      outstanding ? transmit() : next();
    },
    send(telegrams) {
      queue.push(...telegrams);
      next();
    },
    receive(text) {
      const telegram = unpack(WHOLE, text, (part) => part.replace(/\.+$/, ""));
      const isAck = telegram.handshake === "A";
      const length = isAck && options.ack !== "whole" ? 64 : 210;
      const [from, to] = isAck && !options.swap ? [us, them] : [them, us];
      const sound = text.length === length && /^[\x20-\x7e]*$/.test(text);
      if (!sound || telegram.sender !== from || telegram.receiver !== to) return tell("malformed", { text });
      (isAck ? onAck : onData)(telegram);
    },
  };
}

function osip() {
  const HEADER = { start: 3, length: 5, sender: 5, receiver: 5, number: 5, type: 4 };
  const BODIES = {
    REQ_: { label: 20, location: 20, target: 20, error: 8, time: 14 },
    RES_: { label: 20, location: 20, target: 20, targetGroup: 20, error: 8, time: 14 },
    UPD_: { label: 20, location: 20, error: 8, time: 14 },
    LOCU: { group: 20, location: 20, error: 8, time: 14 },
    SYSU: { group: 20, error: 8, time: 14 },
    ERR_: { group: 20, error: 8, time: 14 },
    SYNQ: { time: 14 },
    SYNC: { time: 14 },
  };
  const now = () => new Date().toISOString().replace(/\D/g, "").slice(0, 14);
  let sent = 0;

  function spell(fields) {
    const header = { start: "###", length: "00160", sender: us, receiver: them, number: fields.number ?? ++sent };
    const unknown = fields.type === "REQ_" ? { target: "?".repeat(20) } : {};
    const text = pack({ ...HEADER, ...BODIES[fields.type] }, { ...header, time: now(), ...unknown, ...fields }, "*");
    return `${text.padEnd(160, "*")}\r\n`;
  }

  return {
    end: "\r\n",
    connected() {},
    send: (telegrams) => write(telegrams.map(spell).join("")),
    receive(text) {
      const trim = (part) => (part.startsWith("*") ? "" : part.replace(/\*+$/, ""));
      const telegram = unpack({ ...HEADER, ...BODIES[text.slice(23, 27)] }, text, trim);
      const sound = text.length === 160 && text.startsWith("###00160") && /^[\x20-\x7e]*$/.test(text);
      if (!sound || telegram.sender !== them || telegram.receiver !== us) return tell("malformed", { text });
      tell("took", telegram);
      if (telegram.type === "SYNQ") write(spell({ type: "SYNC", number: telegram.number + 1 }));
    },
  };
}

const dialect = { sap, osip }[options.dialect]();

function attach(connection) {
  let rest = "";
  socket = connection.setNoDelay().setEncoding("latin1");
  connection.on("data", (data) => {
    const texts = (rest + data).split(dialect.end);
    rest = texts.pop();
    texts.forEach(dialect.receive);
  });
  connection.on("error", () => {});
  connection.on("close", () => socket === connection && (socket = null));
  tell("connected");
  dialect.connected();
}

function dial() {
  const connection = net.connect(options.port, "127.0.0.1", () => attach(connection));
  connection.on("error", () => {}).on("close", () => setTimeout(dial, 50));
}

if (options.listen) net.createServer(attach).listen(options.port, "127.0.0.1", () => tell("ready"));
else dial(), tell("ready");

readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const order = JSON.parse(line);
    if (order.habit) habits[order.habit] = order.times ?? 1;
    if (order.send) dialect.send(order.send);
    if (order.cut) socket?.destroy();
    tell("done");
  })
  .on("close", () => process.exit());
