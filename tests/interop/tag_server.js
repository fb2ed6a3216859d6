// A node-opcua server whose variables a test declares and sets, in lines of JSON on a socket of its own.
// It tells the test of each write. Usage: node tag_server.js PORT CONTROL_PORT
const net = require("net");
const readline = require("readline");
const { DataType, OPCUAServer, StatusCodes, Variant, VariantArrayType, nodesets } = require("node-opcua");

const [port, controlPort] = process.argv.slice(2).map(Number);
const TYPES = {
  BOOL: "Boolean", INT: "Int16", UINT: "UInt16", DINT: "Int32", UDINT: "UInt32", LINT: "Int64", ULINT: "UInt64",
  REAL: "Float", STRING: "String", BYTESTRING: "ByteString", S7STRING: "Byte",
};
const variables = new Map();
let tell = () => {};

function variant(type, value) {
  const dataType = DataType[TYPES[type]];
  if (type === "S7STRING") return new Variant({ dataType, arrayType: VariantArrayType.Array, value });
  if (type === "BYTESTRING") value = Buffer.from(value);
  if (type === "BOOL") value = Boolean(value);
  if (type.endsWith("LINT")) {
    const bits = BigInt.asUintN(64, BigInt(value));
    value = [Number(bits >> 32n), Number(bits & 0xffffffffn)];
  }
  return new Variant({ dataType, arrayType: VariantArrayType.Scalar, value });
}

function plain(type, value) {
  if (!type.endsWith("LINT")) return value;
  const bits = (BigInt(value[0] >>> 0) << 32n) | BigInt(value[1] >>> 0);
  return String(type === "LINT" ? BigInt.asIntN(64, bits) : bits);
}

function add(namespace, name, dataType, value, options = {}) {
  const old = namespace.findNode(`s=${name}`);
  if (old) namespace.deleteNode(old);
  const place = { nodeId: `s=${name}`, browseName: name, dataType, minimumSamplingInterval: 0 };
  const node = namespace.addVariable({ ...place, valueRank: value.arrayType ? 1 : -1, ...options });
  node.setValueFromSource(value);
  return node;
}

function declare(namespace, name, type, length) {
  const blank = variant(type, { STRING: "", BYTESTRING: [], S7STRING: Array(length + 2).fill(0) }[type] ?? 0);
  let known = variables.get(name);
  if (known?.type !== type) {
    known = { type, node: add(namespace, name, TYPES[type], blank) };
    variables.set(name, known);
    const write = known.node.writeValue.bind(known.node);
    known.node.writeValue = async (context, data, ...rest) => {
      const done = rest.pop();
      const tooLong = type === "STRING" && (data.value.value ?? "").length > known.length;
      const status = tooLong ? StatusCodes.BadOutOfRange : await write(context, data);
      if (status.isGood()) tell({ written: { [name]: plain(type, data.value.value) ?? "" } });
      return typeof done === "function" ? done(null, status) : status;
    };
  }
  known.length = length;
  known.node.setValueFromSource(blank);
}

// A reader's result as a nested structure, the controller's answer as another, and two arrays.
function addCompounds(space, namespace) {
  const types = space.getNamespaceIndex("urn:example:types");
  const [read, answer] = ["Read", "Answer"].map((name) => space.findDataType(name, types));
  const object = (kind, value) => new Variant({ dataType: DataType.ExtensionObject, value: space.constructExtensionObject(kind, value) });
  const array = (value) => new Variant({ dataType: DataType.Int16, arrayType: VariantArrayType.Array, value });
  const codes = (letters) => [{ kind: "none", letters: [] }, { kind: "Code 128", letters: [...Buffer.from(letters.padEnd(12, "\0"))] }];
  const nodes = {
    read: add(namespace, "Read", read, object(read, { codes: codes("") })),
    answer: add(namespace, "Answer", answer, object(answer, { note: "the PLC's own" })),
    toPlc: add(namespace, "ToPlc", "Int16", array([7, 0, 0, 7])),
    fromPlc: add(namespace, "FromPlc", "Int16", array([0, 0])),
  };
  return {
    scan: ({ letters, id, count }) => nodes.read.setValueFromSource(object(read, { codes: codes(letters), id, count })),
    done: (count) => nodes.fromPlc.setValueFromSource(array([0, count])),
    look: () => ({ ...nodes.answer.readValue().value.value, toPlc: [...nodes.toPlc.readValue().value.value] }),
  };
}

async function main() {
  const serverCapabilities = { minSupportedSampleRate: 5, maxSessions: 50 };
  const nodeset_filename = [nodesets.standard, `${__dirname}/structures.xml`];
  const server = new OPCUAServer({ port, host: "127.0.0.1", hostname: "127.0.0.1", serverCapabilities, nodeset_filename });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:warehouse-twin");
  const compounds = addCompounds(space, namespace);
  server.on("create_session", () => tell({ session: 1 }));
  await server.start();

  function act(request) {
    for (const each of request.declare ?? []) declare(namespace, ...each);
    for (const [name, value] of Object.entries(request.set ?? {})) {
      const { node, type } = variables.get(name);
      node.setValueFromSource(variant(type, value));
    }
    if (request.drop) {
      for (const session of Object.values(server.engine._sessions)) {
        for (const each of session.publishEngine.subscriptions) session.deleteSubscription(each.id);
      }
    }
    return request.call ? compounds[request.call](request.argument) : null;
  }

  const control = net.createServer({ noDelay: true }, (socket) => {
    tell = (message) => socket.writable && socket.write(`${JSON.stringify(message)}\n`);
    socket.on("error", () => {});
    readline.createInterface(socket).on("error", () => {}).on("line", (line) => {
      const request = JSON.parse(line);
      const answer = act(request) ?? null;
      if (request.answer) tell({ answer });
    });
  });
  control.listen(controlPort, "127.0.0.1", () => console.log("ready"));
  process.stdin.on("end", () => process.exit()).resume();
}

main();
