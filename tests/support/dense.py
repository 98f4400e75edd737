"""A real earthquake as a denser network would record it: each station stands several times around it.

A copy has its station's record, at another azimuth and nearly the same distance, and on ground of its own.
So the P waves, S waves, later bursts and codas are real, but the pattern on the map is not. A burst of noise
at one station becomes a ring around the epicentre, and can pass for an aftershock.
"""

import math
import random
import tempfile
from pathlib import Path
from unittest.mock import patch

from obspy import read

from firstbreak.network.geometry import Plane, coordinates, unit_vector
from firstbreak.network.traveltimes import travel_times
from support.disturbed import nearest_stations, truth_of
from support.scorers import scan, scorer

NEAREST, COPIES = 24, 5
"""Of the real stations, and for each of them, itself included."""
FARTHER = 0.85, 1.15
"""Times the real distance. The record moves in time with the P wave, so its S wave is off by as much."""
GROUND_LOG10 = 0.2
"""A standard deviation: the ground of one site in three differs by over 1.6 times."""


def played(name, seed):
    """As in `disturbed`. The sites are the real stations."""
    folder, order, rows, sites = nearest_stations(name, NEAREST)
    warnings, truth = scorer("score_warnings"), truth_of(name)
    with tempfile.TemporaryDirectory() as work, patch.object(warnings, "scan", scan):
        kept = []
        for row in rows:
            stream = read(folder / f"{warnings.code_of(row)}.mseed")
            for number in range(COPIES):
                station = f"{order.index(row['station']):03d}{number:02d}"
                chance = random.Random(f"{seed}{name}{station}")
                changes, delay_s = _elsewhere(row, truth, chance) if number else ({}, 0.0)
                kept.append(row | changes | {"station": station})
                copy = stream.copy()
                for trace in copy:
                    trace.stats.station = station
                    trace.stats.starttime += delay_s
                copy.write(Path(work, f"{warnings.code_of(kept[-1])}.mseed"), "MSEED")
        return warnings.run(None, Path(work), kept, sites), sites


def _elsewhere(row, truth, chance):
    """What differs in a copy's row of the inventory, and how much later its P wave comes."""
    real_km, azimuth = float(row["distance_km"]), chance.uniform(0, math.tau)
    km, ground = real_km * chance.uniform(*FARTHER), 10 ** chance.gauss(0, GROUND_LOG10)
    plane = Plane(unit_vector(truth["latitude"], truth["longitude"]))
    latitude, longitude = coordinates(plane.place(km * math.sin(azimuth), km * math.cos(azimuth)))
    p_s, real_p_s = (travel_times(()).at(truth["depth_km"] or 10, one)[0] for one in (km, real_km))
    sensitivity = row["sensitivity"] and float(row["sensitivity"]) / ground
    return {"latitude": latitude, "longitude": longitude, "sensitivity": sensitivity}, p_s - real_p_s
