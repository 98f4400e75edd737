"""A real earthquake's records with one station faulty, in the ways that stations fail in the field.

The yardstick is the same earthquake without that station: a bad station should do no more harm than a
missing one. Each fault changes a channel's row or its samples in place.
"""

import math

import numpy as np

from support import spoiled
from support.spoiled import FULL_SCALE

NEAREST = 14
GPS_AHEAD_S = 18
"""Of UTC. A receiver that has lost its almanac gives one for the other."""
AHEAD_S = {f"clock {ahead_s:+} s": ahead_s for ahead_s in (-GPS_AHEAD_S, -8, -3, 2, GPS_AHEAD_S, 3600)}


def absent(channel):
    channel.stream.clear()


def gain(factor):
    def spoil(channel):
        if channel.row["sensitivity"]:
            channel.row["sensitivity"] = float(channel.row["sensitivity"]) / factor

    return spoil


def wrong_units(channel):
    channel.row["units"] = {"M/S": "M/S**2", "M/S**2": "M/S"}.get(channel.row["units"], "")


def moved(degrees):
    def spoil(channel):
        channel.row["longitude"] = float(channel.row["longitude"]) + degrees

    return spoil


def lost_minus_sign(channel):
    channel.row["longitude"] = -float(channel.row["longitude"])


def clock(ahead_s):
    def spoil(channel):
        for trace in channel.stream:
            trace.stats.starttime += ahead_s

    return spoil


def unplugged(channel):
    """The digitiser goes on sending noise."""
    quiet, random = channel.quiet(), channel.random()
    for data, _ in channel.pieces():
        data[:] = random.normal(quiet.mean(), max(quiet.std(), 1), len(data))


def clipping(channel):
    """Softly, as a seismometer does, at a twentieth of its peak."""
    middle, limit = channel.quiet().mean(), channel.peak() / 20
    for data, _ in channel.pieces():
        data[:] = middle + limit * np.tanh((data - middle) / limit)


def tilting(wave):
    """A sensor that is not bolted down shifts when it is shaken, by a fifth of its peak."""

    def spoil(channel):
        step = channel.peak() / 5
        for data, times_s in channel.pieces(wave):
            data += step * np.clip((times_s - 1) / 0.3, 0, 1)

    return spoil


def spiking(channel):
    """Corrupt samples, five at a time, every few seconds."""
    random = channel.random()
    for data, _ in channel.pieces():
        for first in random.integers(
            len(data), size=int(len(data) / channel.stream[0].stats.sampling_rate / 4)
        ):
            data[first : first + 5] = random.integers(-FULL_SCALE, FULL_SCALE, len(data[first : first + 5]))


def rattling(from_s):
    """Machinery beside the sensor, at a third of the earthquake's peak, from some seconds after P."""

    def spoil(channel):
        level, random = channel.peak() / 10, channel.random()
        for data, times_s in channel.pieces():
            data += (times_s > from_s) * random.normal(0, level, len(data))

    return spoil


def knocked(at_s):
    """A door slams some seconds after P, as hard as the earthquake."""

    def spoil(channel):
        level = channel.peak()
        for data, times_s in channel.pieces():
            since_s = np.maximum(times_s - at_s, 0)
            data += level * np.sin(math.tau * 7 * since_s) * np.exp(-since_s / 0.5)

    return spoil


def on_vertical(fault):
    return lambda channel: channel.is_vertical and fault(channel)


def on_horizontals(fault):
    return lambda channel: channel.is_vertical or fault(channel)


FAULTS = {
    "absent": absent,
    "gain 10 times too high": gain(10),
    "gain 1,000 times too high": gain(1000),
    "gain 10 times too low": gain(0.1),
    "vertical's gain 100 times too high": on_vertical(gain(100)),
    "horizontals' gain 100 times too high": on_horizontals(gain(100)),
    "wrong units": wrong_units,
    "0.3 degrees east": moved(0.3),
    "1 degree west": moved(-1),
    "longitude without its sign": lost_minus_sign,
    **{fault: clock(ahead_s) for fault, ahead_s in AHEAD_S.items()},
    "unplugged": unplugged,
    "vertical unplugged": on_vertical(unplugged),
    "clips softly": clipping,
    "tilts in P": tilting("p"),
    "tilts in S": tilting("s"),
    "corrupt samples": spiking,
    "machinery": rattling(-6),
    "knocked 3 s before P": knocked(-3),
    "knocked 8 s before P": knocked(-8),
}


def played(name, fault, *faulty_places):
    """The messages and the sites, with the fault at the stations in those places among the nearest."""

    def spoil(channel, place):
        if place in faulty_places:
            FAULTS[fault](channel)
        return [channel] if channel.stream else []

    return spoiled.played(name, spoil, NEAREST)
