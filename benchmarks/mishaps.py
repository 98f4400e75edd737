"""The real earthquakes again, with several things wrong at once: scanned, and live over poor links."""

from benchmarks.disturbed import summary
from benchmarks.plays import GREAT, earthquakes, with_held_out
from support.mishaps import figures

SEEDS = range(1000, 1008)
"""The design saw only seeds under 1,000."""


def main():
    names, great = earthquakes(), earthquakes(GREAT)
    cases = {way: [(seed, way == "live") for seed in SEEDS] for way in ("scan", "live")}
    for way, runs, held_out in with_held_out(figures, names, cases):
        of_great = [run for number, run in enumerate(runs) if names[number // len(SEEDS)] in great]
        print(f"{way}:\n  all: {summary(runs)}\n  the great ones: {summary(of_great)}")
        print(f"  held out: {summary(held_out)}", flush=True)


if __name__ == "__main__":
    main()
