"""The real earthquakes again, each with a scaled copy of itself, or with knocks in its coda.

The lags were held out from the design.
"""

import numpy as np

from benchmarks.disturbed import FAR_OFF_KM
from benchmarks.plays import earthquakes, with_held_out
from support import commotion
from support.disturbed import Copy
from support.sequences import figures

CASES = {
    "a foreshock 1.3 units smaller": (-1.3, (-9, -16, -40)),
    "a foreshock 0.6 smaller": (-0.6, (-25, -55, -85)),
    "an earlier shock of the same size": (0.0, (-40, -65, -110)),
    "an aftershock 0.5 smaller": (-0.5, (40, 55, 70)),
}
"""The copy's magnitude over the earthquake's, and the seconds by which it lags."""
KNOCK_SEEDS = 2, 3
"""The handling of knocks was designed on seeds 0 and 1."""
PROMPT_S, TOO_SMALL = 2.0, -0.5


def summary(runs):
    later_s, km, error = (
        np.array([run[key] for run in runs if key in run]) for key in ("later_s", "moved_km", "size_error")
    )
    largest = np.array([run["largest_error"] for run in runs])
    return (
        f"{len(km)} of {len(runs)} found, {sum(later_s <= PROMPT_S)} within {PROMPT_S:g} s of their time "
        f"alone, {sum(km > FAR_OFF_KM)} moved over {FAR_OFF_KM:g} km; "
        f"mean change of size {abs(error).mean() if len(error) else 0:.2f}; "
        f"the largest event too small {sum(largest < TOO_SMALL)}, at worst {largest.max():.2f} too large; "
        f"false {sum(run['false'] for run in runs)}, cancelled {sum(run['cancelled'] for run in runs)}"
    )


def main():
    names = earthquakes()
    cases = {label: [(Copy(lag_s, size),) for lag_s in lags_s] for label, (size, lags_s) in CASES.items()}
    for label, runs, held_out in with_held_out(figures, names, cases):
        print(f"{label}, at {', '.join(map(str, CASES[label][1]))} s:")
        print(f"  all: {summary(runs)}\n  held out: {summary(held_out)}", flush=True)
    knocks = {"knocks at every station": [(seed,) for seed in KNOCK_SEEDS]}
    for label, *kinds in with_held_out(commotion.false_events, names, knocks):
        for kind, false in zip(("all", "held out"), kinds, strict=True):
            print(f"{label}, {kind}: {sum(map(len, false))} false events in {len(false)} plays")


if __name__ == "__main__":
    main()
