// node server.js PORT. Serves a PLC's program with jsmodbus on loopback, and prints its events as JSON lines.
// The map is laid out from docs/reference/modbus.md: at 40101, low word first, with the counts in input registers.

const net = require("node:net");
const { server: { TCP } } = require("jsmodbus");
const { Program } = require("../../opcua/node_plc/program");

const BASE = 100, MARK = 1128614988;
const PLC_TAGS = [
  "PlcBeat", "Boots", "Owner", "AckSeq", "Answer", "ActiveSeq", "DoneSeq", "Ending",
  "Recipe", "Made", "Used", "State", "Changeover", "Remote", "Starved", "Blocked",
];
const CONTROLLER_TAGS = { CmdCode: 18, CmdRecipe: 19, CmdQuota: 20, CmdBeat: 21, CmdCheck: 24, CmdSeq: 25, CtlId: 26, CtlBeat: 27 };

const tell = (event) => console.log(JSON.stringify(event));
const holding = Buffer.alloc(2 * (BASE + 30)), input = Buffer.alloc(2 * 4);
const get = (at) => holding.readUInt16BE(2 * (BASE + at));
const put = (at, word) => holding.writeUInt16BE(word, 2 * (BASE + at));
const tags = Object.fromEntries(PLC_TAGS.map((tag) => [tag, 0]));
const program = new Program(tags, tell);

function scan(ms) {
  for (const [tag, at] of Object.entries(CONTROLLER_TAGS)) tags[tag] = get(at);
  tags.CmdStarveMs = get(22) + 65536 * get(23);
  program.scan(ms);
  PLC_TAGS.forEach((tag, number) => put(2 + number, Number(tags[tag])));
  for (const at of [0, 28]) {
    put(at, MARK % 65536);
    put(at + 1, MARK >> 16);
  }
  input.writeInt16BE(program.waiting[12], 0);
  input.writeUInt16BE(program.waiting[31], 4);
}

const listener = net.createServer((socket) => socket.setNoDelay().on("error", () => {}));
new TCP(listener, { holding, input });
let last = performance.now();
setInterval(() => {
  const now = performance.now();
  scan(now - last);
  last = now;
}, 10);
listener.listen(Number(process.argv[2]), "127.0.0.1", () => tell({ event: "ready" }));
process.stdin.on("end", () => process.exit()).resume();
