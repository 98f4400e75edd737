"""The real earthquakes again, with several near sensors unplugged while their digitisers go on sending.

The yardstick is the same earthquake without those stations.
"""

import logging
import random
from multiprocessing import Pool

from benchmarks.disturbed import summary
from support.bad_station import NEAREST, played
from support.disturbed import judged, nearest_stations
from support.needs import SHARED
from support.scorers import accused, scorer

DEAF, AMONG, LEAST_STATIONS = 3, 6, 7
DRAWS = range(4, 8)
"""The handling of deaf stations was designed on draws 0 to 3."""


def figures(name, fault, places, stations):
    """Also the deaf stations that were named, and the sound ones that were named as deaf."""
    with accused() as suspects:
        run = judged(name, *played(name, fault, *places))
    named = {stations.index(station.split(".")[1]) for station, kind in suspects if kind == "sensor"}
    return run, len(named & set(places)), len(named - set(places))


def main():
    logging.disable(logging.WARNING)
    names = sorted(path.name for path in (SHARED / "data/quakes").iterdir())
    scorer("score_warnings")  # its classes come back from the workers
    draws = [
        (name, random.Random(f"{name} {draw}").sample(range(AMONG), DEAF), stations)
        for name in names
        if len(stations := nearest_stations(name, NEAREST)[1]) >= LEAST_STATIONS
        for draw in DRAWS
    ]
    with Pool() as pool:
        for fault in ("absent", "unplugged"):
            plays = [(name, fault, places, stations) for name, places, stations in draws]
            runs, named, wrongly = zip(*pool.starmap(figures, plays, chunksize=1), strict=True)
            print(f"{DEAF} of the nearest {AMONG} {fault}: {summary(runs)}")
            print(f"  named as deaf: {sum(named)} of those {DEAF * len(draws)}, and {sum(wrongly)} others")


if __name__ == "__main__":
    main()
