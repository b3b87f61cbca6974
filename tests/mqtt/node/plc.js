// A press as a Sparkplug B device, written on sparkplug-payload and sharing no code with cellctl.
// It reports by exception and by alias, and prints each command that it accepts or refuses.
// Usage: node plc.js BROKER_URL
const mqtt = require("mqtt");
const sparkplug = require("sparkplug-payload").get("spBv1.0");

const [SETUP, RUN, IDLE, EXECUTE, BAD_CHECK, CHECK_MODULUS] = [1, 2, 4, 6, 7, 32749];
const types = {};
const declare = (type, names) => names.split(" ").forEach((name) => (types[name] = type));
declare("Int16", "PlcBeat Boots Owner AckSeq Answer ActiveSeq DoneSeq Ending Recipe Made Used State");
declare("Boolean", "Changeover Remote Starved Blocked");
declare("Int32", "Count1 Count2 CmdCheck CtlBeat");
declare("UInt32", "CmdStarveMs CmdSeq");
declare("UInt16", "CmdCode CmdRecipe CmdBeat");
declare("Float", "CmdQuota");
declare("Int64", "CtlId");
const names = Object.keys(types);
const tags = Object.fromEntries(names.map((name) => [name, types[name] === "Boolean" ? false : 0]));
Object.assign(tags, { PlcBeat: 1, Boots: 1, State: IDLE, Remote: true, Count1: 30, Count2: 20 });

const bdSeq = { name: "bdSeq", type: "UInt64", value: 3 };
const encode = (message) => Buffer.from(sparkplug.encodePayload({ timestamp: Date.now(), ...message }));
const topic = (kind) => `spBv1.0/plant/${kind}/Press${kind[0] === "D" ? "/plc" : ""}`;
const will = { topic: topic("NDEATH"), payload: encode({ metrics: [bdSeq] }), qos: 1 };
const client = mqtt.connect(process.argv[2], { will });
const metric = (name) => ({ alias: names.indexOf(name), type: types[name], value: tags[name] });
let seq = 0;
const publish = (kind, metrics) => client.publish(topic(kind), encode({ seq: seq++ % 256, metrics }));

function beBorn() {
  seq = 0;
  publish("NBIRTH", [bdSeq, { name: "Node Control/Rebirth", type: "Boolean", value: false }]);
  publish("DBIRTH", names.map((name) => ({ name, ...metric(name) })));
}

function change(values) {
  Object.assign(tags, values);
  publish("DDATA", Object.keys(values).map(metric));
}

function obey({ CmdSeq, CmdCode, CmdRecipe, CmdQuota, CmdStarveMs, CmdCheck, Boots, Owner }) {
  const sum = CmdSeq + 3 * CmdCode + 5 * CmdRecipe + 7 * CmdQuota + 11 * (CmdStarveMs % CHECK_MODULUS);
  const intact = (sum + 13 * Boots + 17 * Owner) % CHECK_MODULUS === CmdCheck;
  console.log(JSON.stringify({ seq: CmdSeq, code: CmdCode, recipe: CmdRecipe, quota: CmdQuota, intact }));
  change({ AckSeq: CmdSeq, Answer: intact ? 0 : BAD_CHECK });
  if (!intact || (CmdCode !== SETUP && CmdCode !== RUN)) return;
  const count = `Count${CmdRecipe}`;
  const made = CmdCode === RUN ? Math.min(CmdQuota, tags[count]) : 0;
  change({ ActiveSeq: CmdSeq, Changeover: CmdCode === SETUP, State: CmdCode === RUN ? EXECUTE : IDLE });
  const ranDry = CmdCode === RUN && made < CmdQuota && CmdStarveMs === 0;
  setTimeout(() => {
    const done = { ActiveSeq: 0, DoneSeq: CmdSeq, Ending: ranDry ? 2 : 1, Changeover: false, State: IDLE };
    change({ ...done, Recipe: CmdRecipe, Made: made, Used: ranDry ? made : CmdQuota, [count]: tags[count] - made });
  }, 50);
}

client.on("connect", () => client.subscribe([topic("NCMD"), topic("DCMD")], beBorn));
client.on("message", (from, payload) => {
  for (const { name, alias, type, value } of sparkplug.decodePayload(payload).metrics) {
    if (from === topic("NCMD")) {
      if (name === "Node Control/Rebirth" && value) beBorn();
      continue;
    }
    const tag = names[Number(alias)];
    if (type !== types[tag]) throw new Error(`${tag} was written as ${type}`);
    tags[tag] = Number(value);
    if (tag === "CtlId" && !tags.Owner) change({ Owner: tags.CtlId });
    if (tag === "CmdSeq" && tags.CmdSeq !== tags.AckSeq) obey({ ...tags });
  }
});
setInterval(() => client.connected && change({ PlcBeat: (tags.PlcBeat % 32767) + 1 }), 100);
