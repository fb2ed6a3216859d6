// A nodes7 client in the controller's place: reads the first scan, and sends that tote to a lane.
// Usage: node s7_client.js PORT LANE ADDRESSES, the last as JSON by tag name. Prints what it read as JSON.
const { promisify } = require("util");
const NodeS7 = require("nodes7");

const [port, lane, listed] = process.argv.slice(2);
const addresses = JSON.parse(listed);
const plc = new NodeS7({ silent: true });
const write = (values) => promisify(plc.writeItems.bind(plc))(Object.keys(values), Object.values(values));

async function main() {
  await promisify(plc.initiateConnection.bind(plc))({ host: "127.0.0.1", port: Number(port), rack: 0, slot: 1, timeout: 60000 });
  plc.setTranslationCB((tag) => addresses[`sorter.${tag}`]);
  plc.addItems(Object.keys(addresses).map((name) => name.replace("sorter.", "")));
  const read = promisify(plc.readAllItems.bind(plc));
  const tote = (await read())["scanner2.scan.1.tote"];
  await write({ "diverter.divert.1.tote": tote, "diverter.divert.1.lane": Number(lane), "diverter.divert.1.seq": 1 });
  await write({ "induction.wave.0.release": true, "picking.pick.0.order": "by nodes7" });
  await write({ "diverter.divert.seq": 1, "scanner2.scan.ack": 1 });
  const refused = await write({ "plc.boot": 0 }).then(() => false, () => true);
  console.log(JSON.stringify({ ...(await read()), refused }));
  process.exit();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
