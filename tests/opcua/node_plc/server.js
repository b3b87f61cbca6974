// node server.js PORT FOLDER CLIENT_CERTIFICATE, with the password in PLC_PASSWORD.
// Serves program.js on loopback, encrypted only, to one trusted client and one user. Prints events as JSON lines.

const fs = require("node:fs");
const path = require("node:path");
const ua = require("node-opcua");
const { Program } = require("./program");

const [port, folder, clientCertificate] = process.argv.slice(2);
const tell = (event) => console.log(JSON.stringify(event));

// On purpose, not the types of the simulated PLCs.
const PLC_TAGS = {
  PlcBeat: "UInt16", Boots: "UInt32", Owner: "Int32", AckSeq: "UInt32", Answer: "Byte", ActiveSeq: "UInt32",
  DoneSeq: "UInt32", Ending: "SByte", Recipe: "Int16", Made: "Float", Used: "Double", State: "Int32",
  Changeover: "Boolean", Remote: "Boolean", Starved: "Boolean", Blocked: "Boolean",
};
const CONTROLLER_TAGS = {
  CmdCode: "Byte", CmdRecipe: "Int16", CmdQuota: "Float", CmdStarveMs: "UInt32", CmdBeat: "UInt16",
  CmdCheck: "Int32", CmdSeq: "UInt32", CtlId: "Int16", CtlBeat: "Double",
};

async function main() {
  const pki = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const serverCertificateManager = pki("server");
  await serverCertificateManager.initialize();
  await serverCertificateManager.trustCertificate(fs.readFileSync(clientCertificate));
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "localhost",
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "cellctl" && password === process.env.PLC_PASSWORD },
    serverCapabilities: { maxSessions: 2 },
    serverCertificateManager,
    userCertificateManager: pki("users"),
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  space.registerNamespace("urn:test:spare");
  const namespace = space.registerNamespace("http://www.siemens.com/simatic-s7-opcua");
  const block = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Cell DB" });
  const add = (name, dataType, get, set) => {
    const access = set ? "CurrentRead | CurrentWrite" : "CurrentRead";
    namespace.addVariable({
      componentOf: block,
      browseName: name.replaceAll('"', ""),
      nodeId: new ua.NodeId(ua.NodeIdType.STRING, `"Cell DB".${name}`, namespace.index),
      dataType,
      accessLevel: access,
      userAccessLevel: access,
      minimumSamplingInterval: 50,
      value: { get: () => new ua.Variant({ dataType, value: get() }), set },
    });
  };
  const types = Object.entries({ ...PLC_TAGS, ...CONTROLLER_TAGS });
  const tags = Object.fromEntries(types.map(([tag, type]) => [tag, type === "Boolean" ? false : 0]));
  const program = new Program(tags, tell);
  for (const [tag, type] of types) {
    const set = (variant) => {
      tags[tag] = variant.value;
      return ua.StatusCodes.Good;
    };
    add(`"${tag}"`, type, () => tags[tag], tag in CONTROLLER_TAGS ? set : undefined);
  }
  add('"Buf"[1]', "Int16", () => program.waiting[12]);
  add('"Buf"[2]', "Float", () => program.waiting[31]);

  server.on("session_closed", () => tell({ event: "session_closed" }));
  await server.start();
  let last = performance.now();
  setInterval(() => {
    const now = performance.now();
    program.scan(now - last);
    last = now;
  }, 10);
  tell({ event: "ready", certificate: server.certificateFile });
  process.stdin.on("end", () => process.exit()).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
