"""A real earthquake after which things fall and doors slam at every station, as they do in homes."""

import math

import numpy as np
from obspy import UTCDateTime

from support import spoiled
from support.disturbed import truth_of
from support.scorers import versions_by_event
from support.sequences import NEAREST, SAME_ORIGIN_S, alone

EVERY_S, FROM_S, UNTIL_S = 15.0, 3.0, 60.0
"""Knocks come so often on average, for that time after the S wave."""


def knock(channel, wave, at_s, level, random):
    """So many seconds after that wave."""
    hertz, fade_s = random.uniform(6, 14), random.uniform(0.1, 0.5)
    for data, times_s in channel.pieces(wave):
        since_s = np.maximum(times_s - at_s, 0)
        data += level * np.sin(math.tau * hertz * since_s) * np.exp(-since_s / fade_s)


def _knocked(channel, seed):
    """Each is from a third to three times the earthquake's peak, and on all components at once."""
    random, level = np.random.default_rng([seed, *channel.row["station"].encode()]), channel.peak()
    knocks_s = FROM_S + np.cumsum(random.exponential(EVERY_S, 20))
    for at_s in knocks_s[knocks_s < UNTIL_S]:
        knock(channel, "s", at_s, 3 ** random.uniform(-1, 1) * level, random)
    return [channel]


def false_events(name, seed):
    """The versions of each event, from two units under the earthquake's size, that the clean records lack."""
    messages, _ = spoiled.played(name, lambda channel, _: _knocked(channel, seed), NEAREST)
    real = [UTCDateTime(one["origin_time"]) for one in alone(name)["event"]]
    return [
        versions
        for versions in versions_by_event(messages, truth_of(name)["magnitude"] - 2)
        if all(abs(UTCDateTime(versions[-1]["origin_time"]) - time) > SAME_ORIGIN_S for time in real)
    ]
