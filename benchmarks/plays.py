"""Plays the real earthquakes in parallel, and two more that were held out from the design.

For those it fetches three wheels, of 34 MB.
"""

import logging
import tempfile
from multiprocessing import Pool
from pathlib import Path
from unittest.mock import patch

from benchmarks.other_records import write_earthquakes
from support import needs
from support.disturbed import truth_of
from support.scorers import scorer

HELD_OUT = "napa_2014_M6.0", "nisqually_2001_M6.8"
GREAT = 7.0
_UNFIT = "hawaii", "sargans"
"""The records of the first have clipped already, and the second has no gains."""


def earthquakes(least_magnitude=0.0):
    """Those whose records can be scaled, or passed through another sensor."""
    names = sorted(path.name for path in needs.need_shared("data", "quakes").iterdir())
    return [
        one for one in names if not one.startswith(_UNFIT) and truth_of(one)["magnitude"] >= least_magnitude
    ]


def _judge(figures, name, arguments, shared):
    logging.disable(logging.WARNING)
    with patch.object(needs, "SHARED", shared):
        return figures(name, *arguments)


def with_held_out(figures, names, cases):
    """Each case's label, its runs of those earthquakes, and of the held-out.

    A case lists the further arguments of `figures`, once for each play.
    """
    for name in ("score", "score_warnings"):  # their classes come back from the workers
        scorer(name)
    with tempfile.TemporaryDirectory() as work, Pool() as pool:
        write_earthquakes(Path(work), Path(work, "data", "quakes"))
        for label, plays in cases.items():
            runs, held_out = (
                pool.starmap(_judge, [(figures, name, play, shared) for name in some for play in plays], 1)
                for some, shared in ((names, needs.SHARED), (HELD_OUT, Path(work)))
            )
            yield label, runs, held_out


def errors(names, runs):
    return ", ".join(
        f"{name} {source['magnitude_error']:+.1f}" if "magnitude_error" in source else f"{name} missed"
        for name, (source, _) in zip(names, runs, strict=True)
    )
