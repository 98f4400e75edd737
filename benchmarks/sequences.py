"""The real earthquakes again, each with a scaled copy of itself, or with knocks in its coda.

It fetches three wheels, of 34 MB, for two earthquakes that were held out from the design. So were the lags.
"""

import logging
import tempfile
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.disturbed import FAR_OFF_KM
from benchmarks.instruments import HELD_OUT, UNFIT
from benchmarks.other_records import write_earthquakes
from support import commotion, needs
from support.disturbed import Copy
from support.scorers import scorer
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


def _figures(name, magnitudes, lags_s, shared):
    with patch.object(needs, "SHARED", shared):
        return [figures(name, Copy(lag_s, magnitudes)) for lag_s in lags_s]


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
    logging.disable(logging.WARNING)
    names = sorted(path.name for path in needs.need_shared("data", "quakes").iterdir())
    names = [name for name in names if not name.startswith(UNFIT)]
    for name in ("score", "score_warnings"):
        scorer(name)
    with tempfile.TemporaryDirectory() as work, Pool() as pool:
        write_earthquakes(Path(work), Path(work, "data", "quakes"))
        for label, case in CASES.items():
            print(f"{label}, at {', '.join(map(str, case[1]))} s:")
            for kind, some, shared in (("all", names, needs.SHARED), ("held out", HELD_OUT, Path(work))):
                runs = pool.starmap(_figures, [(name, *case, shared) for name in some], chunksize=1)
                print(f"  {kind}: {summary([run for several in runs for run in several])}", flush=True)
        false = pool.starmap(commotion.false_events, product(names, KNOCK_SEEDS), chunksize=1)
        print(f"knocks at every station: {sum(map(len, false))} false events in {len(false)} plays")


if __name__ == "__main__":
    main()
