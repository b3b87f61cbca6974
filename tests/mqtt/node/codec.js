// Sparkplug B by the sparkplug-payload package, one JSON request a line: {encode: message} or {decode: hex}.
const readline = require("node:readline");
const sparkplug = require("sparkplug-payload").get("spBv1.0");

const plain = (_, value) => (value && value.toNumber ? value.toNumber() : value);

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const request = JSON.parse(line);
  const answer = request.encode
    ? Buffer.from(sparkplug.encodePayload(request.encode)).toString("hex")
    : sparkplug.decodePayload(Buffer.from(request.decode, "hex"));
  console.log(JSON.stringify(answer, plain));
});
