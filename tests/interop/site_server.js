// A small sorter behind a node-opcua server, with Siemens-style node ids, signed types and names of its own.
// It knows nothing of our handshake. Usage: node site_server.js PORT BARCODE...
// Prints {"ready": true}, and then each tote's chute, as lines of JSON.
const { DataType, OPCUAServer, StatusCodes, Variant } = require("node-opcua");

const [port, ...barcodes] = process.argv.slice(2);
const tags = {};

function declare(namespace, name, type, writable) {
  tags[name] = { String: "", Boolean: false }[type] ?? 0;
  const value = { get: () => new Variant({ dataType: DataType[type], value: tags[name] }) };
  if (writable) value.set = (variant) => ((tags[name] = variant.value), StatusCodes.Good);
  namespace.addVariable({
    organizedBy: namespace.addressSpace.rootFolder.objects,
    nodeId: `s="Sorter_DB".${name.replace(/\w+/g, '"$&"')}`,
    browseName: name,
    dataType: type,
    minimumSamplingInterval: 50,
    value,
  });
}

const until = async (condition) => {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 10));
};

async function sort() {
  const loop = [...barcodes];
  await until(() => tags["Host.Start"]);
  for (let id = 1; loop.length; id++) {
    const barcode = loop.shift();
    Object.assign(tags, { "Reader.Id": id, "Reader.Code": barcode, "Reader.Count": id });
    await until(() => tags["Host.Count"] !== tags["Host.Done"]);
    const chute = tags["Host.Id"] === id ? tags["Host.Chute"] : 0;
    tags["Host.Done"] = tags["Host.Count"];
    await until(() => tags["Reader.Seen"] === id);

    Object.assign(tags, { "Exit.Id": id, "Exit.Chute": chute, "Exit.New": true });
    if (chute) console.log(JSON.stringify({ barcode, chute }));
    else loop.push(barcode);
    await until(() => tags["Exit.Seen"]);
    tags["Exit.New"] = false;
    await until(() => !tags["Exit.Seen"]);
  }
}

async function main() {
  const server = new OPCUAServer({ port: Number(port), host: "127.0.0.1", hostname: "127.0.0.1" });
  await server.initialize();
  server.engine.addressSpace.registerNamespace("http://opcfoundation.org/UA/DI/");
  const namespace = server.engine.addressSpace.registerNamespace("http://www.siemens.com/simatic-s7-opcua");
  const fromPlc = {
    "Reader.Count": "Int16", "Reader.Id": "Int32", "Reader.Code": "String", "Host.Done": "Int16",
    "Exit.New": "Boolean", "Exit.Id": "Int32", "Exit.Chute": "Int16", LifeBit: "Boolean",
  };
  const toPlc = {
    "Reader.Seen": "Int16", "Host.Count": "Int16", "Host.Id": "Int32", "Host.Chute": "Int16",
    "Exit.Seen": "Boolean", "Host.Start": "Int16",
  };
  for (const [name, type] of Object.entries(fromPlc)) declare(namespace, name, type, false);
  for (const [name, type] of Object.entries(toPlc)) declare(namespace, name, type, true);
  await server.start();
  setInterval(() => (tags.LifeBit = !tags.LifeBit), 250);
  process.stdin.on("end", () => process.exit()).resume();
  console.log(JSON.stringify({ ready: true }));
  await sort();
}

main();
