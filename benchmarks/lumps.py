"""A cell with runs of thousands of pieces: in lumps, without them, and on the release before them.

Run `python -m benchmarks.lumps`. Times are the process time of whole commands, start-up included.
"""

from pathlib import Path

from benchmarks.releases import checked_out, run_in
from benchmarks.rig import ROOT
from benchmarks.verdicts import Verdicts

BEFORE_LUMPS = "8f87d88"
STUDY = ("simulate", Path(__file__).with_name("long-runs.toml"), "--duration", "90 d")


def main() -> None:
    verdicts = Verdicts()
    with checked_out(BEFORE_LUMPS) as release:
        lumped = run_in(ROOT, *STUDY)
        others = {"--no-lumps": run_in(ROOT, *STUDY, "--no-lumps"), BEFORE_LUMPS: run_in(release, *STUDY)}
    pieces = sum(part["produced"] for part in lumped.answer["parts"].values())
    print(
        f"{pieces:,} pieces in lumps: {lumped.process_s:.1f} s, mean stock {lumped.answer['wip_mean']:,.1f}"
    )
    for name, other in others.items():
        stock, times = other.answer["wip_mean"], other.process_s / lumped.process_s
        print(f"{name}: {other.process_s:.1f} s, {times:.1f} times as long, mean stock {stock:,.1f}")
        verdicts.at_most(f"time over that of {name}", 1 / times, 0.1, "")
        verdicts.at_most(f"stock against {name}", 100 * abs(lumped.answer["wip_mean"] / stock - 1), 3, "%")
    verdicts.finish()


if __name__ == "__main__":
    main()
