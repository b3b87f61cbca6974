// The body of the flow's function node: when a run is done, run the part with the largest buffer.
const status = msg.payload;
const seq = context.get("seq") || 0;
if (status.DoneSeq !== seq) return null;
context.set("seq", seq + 1);
let recipe = 1;
for (let other = 2; `Count${other}` in status; other++) {
  if (status[`Count${other}`] > status[`Count${recipe}`]) recipe = other;
}
msg.payload = {
  CmdCode: 2,
  CmdRecipe: recipe,
  CmdQuota: status[`Count${recipe}`],
  CmdStarveMs: 0,
  CmdBeat: status.PlcBeat,
  CmdCheck: 0,
  CmdSeq: seq + 1,
};
return msg;
