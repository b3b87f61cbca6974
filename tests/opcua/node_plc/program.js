// A PLC's program, following the rules of docs/reference/handshake.md and sharing no code with cellctl.
// Its machine has the recipes 12 and 31, each with a buffer.

const SETUP = 1, RUN = 2, STOP = 3;
const COMPLETE = 1, EMPTY = 2, STOPPED = 3, NO_HEARTBEAT = 4, MANUAL = 5;
const CHANGEOVER_MS = 300, PIECE_MS = 40;

const ahead = (number, of) => (number - of + 32767) % 32767;

class Program {
  constructor(tags, tell) {
    this.tags = Object.assign(tags, { PlcBeat: 1, Boots: 3, State: 4, Remote: true });
    this.tell = tell;
    this.waiting = { 12: 5, 31: 8 };
    this.beatMs = this.seenBeat = this.quietBeats = 0;
    this.job = null;
  }

  scan(ms) {
    const t = this.tags;
    this.heartbeats(ms);
    if (t.CmdSeq !== 0 && (t.AckSeq === 0 || (ahead(t.CmdSeq, t.AckSeq) >= 1 && ahead(t.CmdSeq, t.AckSeq) <= 16383))) {
      this.answer();
    }
    if (this.job) (this.job.code === SETUP ? this.changeOver : this.run).call(this, ms);
  }

  heartbeats(ms) {
    const t = this.tags;
    if ((this.beatMs += ms) >= 250) {
      this.beatMs = 0;
      t.PlcBeat = (t.PlcBeat % 32767) + 1;
      if (++this.quietBeats > 12) t.Owner = 0;
    }
    if (t.CtlBeat !== this.seenBeat && t.CtlId !== 0 && (t.Owner === 0 || t.Owner === t.CtlId)) {
      [t.Owner, this.quietBeats] = [t.CtlId, 0];
    }
    this.seenBeat = t.CtlBeat;
  }

  judge() {
    const t = this.tags;
    const sum = t.CmdSeq + 3 * t.CmdCode + 5 * t.CmdRecipe + 7 * t.CmdQuota + 11 * (t.CmdStarveMs % 32749);
    if ((sum + 13 * t.Boots + 17 * t.Owner) % 32749 !== t.CmdCheck) return 7;
    if (t.CmdCode === STOP) return 0;
    if (t.Owner === 0) return 9;
    if (ahead(t.PlcBeat, t.CmdBeat) > 12) return 6;
    if (t.CmdCode !== SETUP && (t.CmdCode !== RUN || t.CmdQuota < 1 || t.CmdStarveMs < 0)) return 8;
    if (!t.Remote) return 1;
    if (this.job) return 2;
    if (!(t.CmdRecipe in this.waiting)) return 4;
    return t.CmdCode === RUN && t.CmdRecipe !== t.Recipe ? 5 : 0;
  }

  answer() {
    const t = this.tags;
    [t.Answer, t.AckSeq] = [this.judge(), t.CmdSeq];
    this.tell({ event: "answered", seq: t.CmdSeq, code: t.CmdCode, recipe: t.CmdRecipe, answer: t.Answer, owner: t.Owner });
    if (t.Answer !== 0) return;
    if (t.CmdCode === STOP) {
      if (this.job) this.job.ending ??= STOPPED;
      return;
    }
    t.ActiveSeq = t.CmdSeq;
    this.job = { code: t.CmdCode, recipe: t.CmdRecipe, quota: t.CmdQuota, starveMs: t.CmdStarveMs, starvedMs: 0 };
    if (t.CmdCode === SETUP) [t.Changeover, t.Recipe, this.job.leftMs] = [true, 0, CHANGEOVER_MS];
    else [t.Made, t.Used] = [0, 0];
  }

  changeOver(ms) {
    if ((this.job.leftMs -= ms) > 0) return;
    this.tags.Recipe = this.job.recipe;
    this.end(COMPLETE);
  }

  run(ms) {
    const t = this.tags, job = this.job;
    if (t.Owner === 0) job.ending ??= NO_HEARTBEAT;
    if (!t.Remote) job.ending ??= MANUAL;
    if (t.Starved) job.starvedMs += ms;
    if (job.leftMs > 0) {
      if ((job.leftMs -= ms) > 0) return;
      t.Made += 1;
    }
    const used = t.Made + (job.starveMs ? job.starvedMs / job.starveMs : 0);
    t.Used = Math.min(Math.ceil(used), job.quota);
    if (job.ending) return this.end(job.ending);
    if (used >= job.quota) return this.end(COMPLETE);
    t.Starved = !(t.Used < job.quota && this.waiting[job.recipe] > 0);
    if (t.Starved && job.starveMs === 0) return this.end(EMPTY);
    t.State = t.Starved ? 5 : 6;
    if (!t.Starved) [this.waiting[job.recipe], job.leftMs] = [this.waiting[job.recipe] - 1, PIECE_MS];
  }

  end(ending) {
    const t = this.tags, { code, recipe } = this.job;
    Object.assign(t, { State: 4, Changeover: false, Starved: false, Ending: ending, DoneSeq: t.ActiveSeq, ActiveSeq: 0 });
    this.tell({ event: "ended", seq: t.DoneSeq, code, recipe, ending, made: code === RUN ? t.Made : 0 });
    this.job = null;
  }
}

module.exports = { Program };
