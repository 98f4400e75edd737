"""The real earthquakes through a daemon, over links that lag, pack their samples or stall."""

import logging
from multiprocessing import Pool

from benchmarks.disturbed import NEAREST, summary
from support.disturbed import figures, judged
from support.needs import SHARED
from support.scorers import scorer
from support.telemetry import Links, Stall, delivered

SEEDS = 10, 11
CASES = {
    "packets of 1 s": Links(),
    "full records of 512 bytes": Links(packet_s=None),
    "30% of the stations lag by 25 s": Links(slow_share=0.3, slow_s=25),
    "5% of the packets are overtaken": Links(swapped_share=0.05),
    "all stall for 90 s, from 8 s after the first P": Links(stall=Stall(8, 90)),
    "70% stall for 100 s, from 3 s after it": Links(stall=Stall(3, 100, 0.7)),
}


def live_figures(name, links):
    return judged(name, *delivered(name, links, NEAREST))


def main():
    logging.disable(logging.WARNING)
    names = sorted(path.name for path in (SHARED / "data/quakes").iterdir())
    scorer("score_warnings")  # its classes come back from the workers
    with Pool() as pool:
        print(f"scan: {summary(pool.starmap(figures, [(name, None, NEAREST) for name in names]))}")
        for case, links in CASES.items():
            plays = [(name, links._replace(seed=seed)) for name in names for seed in SEEDS]
            print(f"{case}: {summary(pool.starmap(live_figures, plays, chunksize=1))}", flush=True)


if __name__ == "__main__":
    main()
