// A node-opcua client in the controller's place: waits for the first scan, and sends that tote to a lane.
// Usage: node divert_client.js URL LANE. Prints the scan as JSON.
const { AttributeIds, DataType, OPCUAClient, TimestampsToReturn } = require("node-opcua");

const [url, lane] = process.argv.slice(2);

async function main(session) {
  const namespace = (await session.readNamespaceArray()).indexOf("urn:warehouse-twin");
  const node = (tag) => ({ nodeId: `ns=${namespace};s=sorter.${tag}`, attributeId: AttributeIds.Value });
  const read = async (tag) => (await session.read(node(tag))).value.value;
  const write = async (tag, dataType, value) => {
    const status = await session.write({ ...node(tag), value: { value: { dataType, value } } });
    if (!status.isGood()) throw new Error(`${tag}: ${status}`);
  };

  const subscription = await session.createSubscription2({ requestedPublishingInterval: 20, publishingEnabled: true });
  const head = await subscription.monitor(node("scanner2.scan.seq"), { queueSize: 1 }, TimestampsToReturn.Both);
  await new Promise((resolve) => head.on("changed", (data) => data.value.value >= 1 && resolve()));

  const scan = { tote: await read("scanner2.scan.1.tote"), barcode: await read("scanner2.scan.1.barcode") };
  await write("diverter.divert.1.tote", DataType.UInt32, scan.tote);
  await write("diverter.divert.1.lane", DataType.UInt16, Number(lane));
  await write("diverter.divert.1.seq", DataType.UInt16, 1);
  await write("diverter.divert.seq", DataType.UInt16, 1);
  await write("scanner2.scan.ack", DataType.UInt16, 1);
  console.log(JSON.stringify(scan));
}

OPCUAClient.create({ endpointMustExist: false, connectionStrategy: { maxRetry: 0 } })
  .withSessionAsync(url, main)
  .catch((error) => {
    console.error(error);
    process.exitCode = 1;
  });
