"""The real earthquakes again, as networks of other sensors would have recorded them.

It fetches three wheels, of 34 MB, for two earthquakes that were held out from the design.
"""

import logging
import tempfile
from multiprocessing import Pool
from pathlib import Path
from unittest.mock import patch

from benchmarks.disturbed import summary
from benchmarks.other_records import write_earthquakes
from support import needs
from support.disturbed import judged, truth_of
from support.instruments import NETWORKS, played
from support.scorers import scorer

UNFIT = "hawaii", "sargans"
"""The records of the first have clipped already, and the second has no gains."""
HELD_OUT = "napa_2014_M6.0", "nisqually_2001_M6.8"
GREAT = 7.0


def _figures(play, name, case, shared):
    with patch.object(needs, "SHARED", shared):
        return judged(name, *play(name, *case))


def with_held_out(play, names, cases):
    """Each case's label, its runs of those earthquakes, and of the held-out. A case is `play`'s arguments."""
    for name in ("score", "score_warnings"):  # their classes come back from the workers
        scorer(name)
    with tempfile.TemporaryDirectory() as work, Pool() as pool:
        write_earthquakes(Path(work), Path(work, "data", "quakes"))
        for label, case in cases.items():
            runs = pool.starmap(_figures, [(play, name, case, needs.SHARED) for name in names], chunksize=1)
            yield label, runs, pool.starmap(_figures, [(play, name, case, Path(work)) for name in HELD_OUT])


def errors(names, runs):
    return ", ".join(
        f"{name} {source['magnitude_error']:+.1f}" if "magnitude_error" in source else f"{name} missed"
        for name, (source, _) in zip(names, runs, strict=True)
    )


def main():
    logging.disable(logging.WARNING)
    names = sorted(path.name for path in needs.need_shared("data", "quakes").iterdir())
    names = [name for name in names if not name.startswith(UNFIT)]
    great = [name for name in names if truth_of(name)["magnitude"] >= GREAT]
    for network, runs, held_out in with_held_out(played, names, {one: (one,) for one in NETWORKS}):
        print(f"{network}:\n  all: {summary(runs)}")
        print(f"  the great ones: {errors(great, [runs[names.index(name)] for name in great])}")
        print(f"  held out: {errors(HELD_OUT, held_out)}\n    {summary(held_out)}", flush=True)


if __name__ == "__main__":
    main()
