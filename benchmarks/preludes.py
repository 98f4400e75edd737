"""The real earthquakes again on a small network, each after knocks, hail, glitches or other shocks."""

from benchmarks.plays import earthquakes, with_held_out
from benchmarks.sequences import PROMPT_S
from support.preludes import PRELUDES, figures
from support.scorers import scorer

NEAREST, SEED = 6, 1
"""The design saw networks of 4 and 8 stations, and seed 0."""


def summary(runs, alone):
    pairs = [(source, own) for (source, _), (own, _) in zip(runs, alone, strict=True) if "alert_s" in own]
    later_s = [source["alert_s"] - own["alert_s"] for source, own in pairs if "alert_s" in source]
    false = [status for source, _ in runs for status in source["false"]]
    sites = scorer("score_warnings").outcome([pair for _, some in runs for pair in some])
    return (
        f"{len(later_s)} of {len(pairs)} found, {sum(one <= PROMPT_S for one in later_s)} within "
        f"{PROMPT_S:g} s of their time alone; false events {len(false)}, of which cancelled "
        f"{false.count('cancelled')}; felt sites in time {sites['felt_in_time']}"
    )


def main():
    alone = None
    cases = {prelude: [(prelude, NEAREST, SEED)] for prelude in PRELUDES}
    for prelude, *kinds in with_held_out(figures, earthquakes(), cases):
        alone = alone or kinds
        print(f"{prelude}:")
        for label, runs, own in zip(("all", "held out"), kinds, alone, strict=True):
            print(f"  {label}: {summary(runs, own)}", flush=True)


if __name__ == "__main__":
    main()
