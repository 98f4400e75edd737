"""The great earthquakes again, when their shaking cuts off the nearest stations."""

from benchmarks.plays import GREAT, HELD_OUT, earthquakes, errors, with_held_out
from support.cut_off import Outage, played
from support.disturbed import judged

CASES = {
    "none is cut off": (Outage("s", 4), 0),
    "a quarter stop 4 s after S": (Outage("s", 4), 0.25),
    "half stop 4 s after S": (Outage("s", 4), 0.5),
    "half lose a minute from then": (Outage("s", 4, 60), 0.5),
    "70% stop 5 s after P": (Outage("p", 5), 0.7),
    "70% lose 40 s from then": (Outage("p", 5, 40), 0.7),
}


def figures(name, outage, share):
    return judged(name, *played(name, outage, share))


def main():
    great = earthquakes(GREAT)
    for case, runs, held_out in with_held_out(figures, great, {label: [one] for label, one in CASES.items()}):
        print(f"{case}:\n  {errors(great, runs)}\n  held out: {errors(HELD_OUT, held_out)}", flush=True)


if __name__ == "__main__":
    main()
