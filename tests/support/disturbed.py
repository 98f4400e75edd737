"""A real earthquake's records with something done to all of them: another shock, or a gap.

The other shock is a scaled copy, so its place and time are known. Its spectrum and its duration are those
of the original, which is true of a shock of the same size, and makes a smaller one last too long.
"""

import json
import math
import random
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from obspy import Stream, UTCDateTime, read

from support.needs import need_shared
from support.scorers import scan, scorer, size, versions_by_event

QUIET_BEFORE_P_S = 4.0
"""The predicted P time is good to less than this."""
LEAD_IN_S = 20.0
"""More than a channel takes to warm up."""
LOSS_FROM_S, LOSS_UNTIL_S = 20, 120
"""Before and after the first P wave."""
FELT_MAGNITUDE = 4.0


class Copy(NamedTuple):
    lag_s: float
    """Negative for a foreshock."""
    magnitudes: float
    """Over the original's. Each is a factor of ten."""

    def __call__(self, stream, p_time, _first_p_time):
        trace, rate_hz = joined(stream), stream[0].stats.sampling_rate
        quiet = round((p_time - QUIET_BEFORE_P_S - trace.stats.starttime) * rate_hz)
        if not rate_hz < quiet < len(trace):
            return Stream()
        wave = (trace.data[quiet:] - trace.data[:quiet].mean()) * 10**self.magnitudes
        lag = round(self.lag_s * rate_hz)
        lead = max(round(LEAD_IN_S * rate_hz) - quiet - min(lag, 0), 0)
        noise = np.pad(trace.data[:quiet], (lead, 0), "reflect")
        data = np.concatenate([noise, trace.data[quiet:]]).astype(float)
        start = len(noise) + lag
        data[start : start + len(wave)] += wave[: max(len(data) - start, 0)]
        trace.stats.starttime -= lead / rate_hz
        trace.data = data.round().astype(np.int32)
        return Stream([trace])


def joined(stream):
    """A cheap sensor's rate wanders, and each piece of its record then has another."""
    trace = stream.sort(["starttime"])[0].copy()
    times_s = np.concatenate([piece.times(reftime=trace.stats.starttime) for piece in stream])
    grid_s = np.arange(0, times_s[-1], trace.stats.delta)
    trace.data = np.interp(grid_s, times_s, np.concatenate([piece.data for piece in stream]))
    return trace


class Gap(NamedTuple):
    """As when a network's one link fails, and the data is never sent again."""

    start_s: float
    """After the P wave has reached the first station."""
    lasts_s: float

    def __call__(self, stream, _p_time, first_p_time):
        return stream.cutout(first_p_time + self.start_s, first_p_time + self.start_s + self.lasts_s)


class Loss(NamedTuple):
    """As over a poor radio link: each station loses some of its packets, at random."""

    share: float
    packet_s: int

    def __call__(self, stream, _p_time, first_p_time):
        chance = random.Random(stream[0].stats.station)
        for second in range(-LOSS_FROM_S + chance.randrange(self.packet_s), LOSS_UNTIL_S, self.packet_s):
            if chance.random() < self.share:
                stream.cutout(first_p_time + second, first_p_time + second + self.packet_s)
        return stream


def truth_of(name):
    return json.loads(need_shared("data", "quakes", name, "event.json").read_text())


def figures(name, disturb=None, nearest=math.inf):
    """The scorer's figures for the source, and its pairs of a site and what that was told."""
    return judged(name, *played(name, disturb, nearest))


def judged(name, messages, sites):
    """As `figures`. `cancelled` counts the events that were large enough to pass for this earthquake."""
    warnings, truth = scorer("score_warnings"), truth_of(name)
    origin = UTCDateTime(truth["time"])
    told, source = warnings.told(messages, origin), warnings.source_figures(messages, truth, origin)
    large = versions_by_event(messages, truth["magnitude"] - 1.5)
    source["cancelled"] = sum(versions[-1]["status"] == "cancelled" for versions in large)
    source["fall"] = worst_fall(messages["event"], truth["magnitude"])
    return source, [(sites[one], told[one]) for one in sites]


def worst_fall(events, true_magnitude):
    """How far the largest size in force fell from one of `FELT_MAGNITUDE` or more. An overshoot may fall."""
    in_force, highest, fall = {}, 0.0, 0.0
    for event in events:
        in_force[event["id"]] = 0.0 if event["status"] == "cancelled" else size(event)
        now = min(max(in_force.values()), true_magnitude)
        highest = max(highest, now)
        fall = max(fall, (highest - now) * (highest >= FELT_MAGNITUDE))
    return fall


def nearest_stations(name, nearest):
    """The earthquake's folder, its stations by distance, and the nearest ones' rows and sites."""
    folder = need_shared("data", "quakes", name)
    rows = scorer("score").rows(folder / "stations.csv")
    order = list(dict.fromkeys(row["station"] for row in rows))
    rows = [row for row in rows if order.index(row["station"]) < nearest]
    sites = scorer("score_warnings").observed(folder, rows, UTCDateTime(truth_of(name)["time"]))
    return folder, order, rows, sites


def played(name, disturb=None, nearest=math.inf, scan=scan, misstate=None):
    """The messages for the nearest stations' records, with each of those stations as a site.

    `misstate` changes a row of the inventory, given its station's place among the nearest.
    """

    def change(row, stream, place, first_p_time):
        if disturb is not None:
            stream = disturb(stream, UTCDateTime(row["p_predicted"]), first_p_time)
        if misstate is not None:
            misstate(row, place)
        return [(row, stream)] if stream else []

    return changed(name, change, nearest, scan)


def changed(name, change, nearest, scan=scan):
    """As `played`. `change` returns the rows and streams that take a channel's place."""
    folder, order, rows, sites = nearest_stations(name, nearest)
    warnings, kept = scorer("score_warnings"), {}
    first_p_time = min(UTCDateTime(row["p_predicted"]) for row in rows)
    with tempfile.TemporaryDirectory() as work, patch.object(warnings, "scan", scan):
        for row in rows:
            recorded = read(folder / f"{warnings.code_of(row)}.mseed")
            for trace in recorded:
                del trace.stats.mseed
            for new_row, stream in change(row, recorded, order.index(row["station"]), first_p_time):
                if (code := warnings.code_of(new_row)) not in kept:
                    encoding = stream[0].data.dtype.name.upper()
                    stream.write(Path(work, f"{code}.mseed"), "MSEED", encoding=encoding)
                    kept[code] = new_row
        return warnings.run(None, Path(work), list(kept.values()), sites), sites
