// The C++ Snap7 server on loopback, as a CPU's bare memory. It ends when its standard input does.
// Usage: node s7_server.js PORT DB=BYTES...
const { S7Server } = require("node-snap7");

const [port, ...blocks] = process.argv.slice(2);
const server = new S7Server();
if (!server.SetParam(server.LocalPort, Number(port))) throw new Error(`cannot use port ${port}`);
for (const area of [server.srvAreaMK, server.srvAreaPE, server.srvAreaPA]) server.RegisterArea(area, Buffer.alloc(256));
for (const [db, bytes] of blocks.map((each) => each.split("=").map(Number))) {
  server.RegisterArea(server.srvAreaDB, db, Buffer.alloc(bytes));
}
if (!server.StartTo("127.0.0.1")) throw new Error(server.ErrorText(server.LastError()));
console.log("ready");
process.stdin.resume().on("end", () => {
  server.Stop(); // this reference also keeps the server from being collected
  process.exit();
});
