"""The great earthquakes again, when their shaking cuts off the nearest stations.

It fetches three wheels, of 34 MB, for two earthquakes that were held out from the design.
"""

import logging

from benchmarks.instruments import GREAT, HELD_OUT, errors, with_held_out
from support import needs
from support.cut_off import Outage, played
from support.disturbed import truth_of

CASES = {
    "none is cut off": (Outage("s", 4), 0),
    "a quarter stop 4 s after S": (Outage("s", 4), 0.25),
    "half stop 4 s after S": (Outage("s", 4), 0.5),
    "half lose a minute from then": (Outage("s", 4, 60), 0.5),
    "70% stop 5 s after P": (Outage("p", 5), 0.7),
    "70% lose 40 s from then": (Outage("p", 5, 40), 0.7),
}


def main():
    logging.disable(logging.WARNING)
    names = sorted(path.name for path in needs.need_shared("data", "quakes").iterdir())
    great = [name for name in names if truth_of(name)["magnitude"] >= GREAT]
    for case, runs, held_out in with_held_out(played, great, CASES):
        print(f"{case}:\n  {errors(great, runs)}\n  held out: {errors(HELD_OUT, held_out)}", flush=True)


if __name__ == "__main__":
    main()
