"""A real earthquake after something that the network has had to learn to ignore.

Each guard against a false event lowers the worth of later picks, and so could hide the next true one. A
small network has the fewest picks to spare.
"""

import math
from typing import NamedTuple

import numpy as np
from obspy import UTCDateTime

from support import disturbed
from support.commotion import knock
from support.disturbed import Copy
from support.scorers import versions_by_event
from support.spoiled import Channel

_LONGER_LEAD_IN = Copy(-100, -math.inf)
"""A foreshock of no size adds only the noise before it."""
_LAST_S = -6.0
"""Before a station's P wave, so that no prelude hides the onset itself."""
_SAME_ORIGIN_S = 12.0
"""As the scorer has it."""
_LEAST_FALSE = 3.0
"""In magnitude. Some lead-ins hold real, smaller shocks."""
_TELESEISM_M_S2 = 5e-4


class Scene(NamedTuple):
    channel: Channel
    place: int
    """Of its station, among the nearest."""
    lead_s: float
    """By how much the network's first P wave leads this station's."""
    peak: float
    random: np.random.Generator
    """The same for all of a station's channels."""


class _Shock(NamedTuple):
    lag_s: float
    magnitudes: float

    def __call__(self, scene):
        stream = scene.channel.stream
        stream.traces = Copy(*self)(stream, UTCDateTime(scene.channel.row["p_predicted"]), None).traces
        for trace in stream:
            trace.data = trace.data.astype(float)


def _knocks(from_s, every_s, places=None):
    """Each is from a tenth of the earthquake's peak there to all of it."""

    def add(scene):
        times_s = from_s + np.cumsum(scene.random.exponential(every_s, 40))
        for at_s in times_s[times_s < _LAST_S] if places is None or scene.place in places else ():
            knock(scene.channel, "p", at_s, scene.peak * 10 ** scene.random.uniform(-1, 0), scene.random)

    return add


def _knock_at(at_s, places):
    def add(scene):
        if scene.place in places:
            knock(scene.channel, "p", at_s, scene.peak / 3, scene.random)

    return add


def _glitch(at_s):
    """At one instant everywhere, as from lightning or the mains."""
    return lambda scene: knock(scene.channel, "p", at_s - scene.lead_s, scene.peak / 10, scene.random)


def _teleseism(at_s):
    """A nearly flat front of 1 Hz, as strong as a great earthquake's from far away, whose coda goes on."""

    def add(scene):
        row = scene.channel.row
        level = _TELESEISM_M_S2 * float(row["sensitivity"] or 0) / (math.tau if row["units"] == "M/S" else 1)
        for data, times_s in scene.channel.pieces():
            since_s = np.maximum(times_s + scene.lead_s - at_s - scene.lead_s / 3, 0)
            data += level * np.sin(math.tau * since_s) * np.exp(-since_s / 30)

    return add


PRELUDES = {
    "nothing": [],
    "a foreshock, then a knock at one station": [_Shock(-45, -1.7), _knock_at(-14, [1])],
    "a foreshock, then knocks at two": [_Shock(-45, -1.7), _knock_at(-20, [0]), _knock_at(-11, [2])],
    "a foreshock, then knocks at all": [_Shock(-70, -1.7), _knocks(-50, 15)],
    "a swarm": [_Shock(-22, -2.0), _Shock(-50, -2.0)],
    "hail at all": [_knocks(-70, 10)],
    "hail at the nearest two": [_knocks(-70, 5, [0, 1])],
    "a glitch at all": [_glitch(-8)],
    "glitches at all": [_glitch(-55), _glitch(-38), _glitch(-24), _glitch(-9)],
    "a teleseism": [_teleseism(-40)],
}


def played(name, prelude, nearest, seed=0):
    """The messages and the sites."""

    def change(row, stream, place, first_p_time):
        p_time = UTCDateTime(row["p_predicted"])
        if not (stream := _LONGER_LEAD_IN(stream, p_time, first_p_time)):
            return []
        stream[0].data = stream[0].data.astype(float)
        channel, random = Channel(row, stream), np.random.default_rng([seed, *row["station"].encode()])
        scene = Scene(channel, place, p_time - first_p_time, channel.peak(), random)
        for add in PRELUDES[prelude]:
            add(scene)
        return [channel]

    return disturbed.changed(name, change, nearest)


def figures(name, prelude, nearest, seed=0):
    """As `disturbed.figures`, with the events that were told though there was no earthquake."""
    messages, sites = played(name, prelude, nearest, seed)
    source, pairs = disturbed.judged(name, messages, sites)
    origin = UTCDateTime(disturbed.truth_of(name)["time"])
    real = [origin, *(origin + add.lag_s for add in PRELUDES[prelude] if isinstance(add, _Shock))]
    false = [
        versions[-1]["status"]
        for versions in versions_by_event(messages, _LEAST_FALSE)
        if UTCDateTime(versions[0]["detected_at"]) < origin
        and all(abs(UTCDateTime(versions[-1]["origin_time"]) - time) > _SAME_ORIGIN_S for time in real)
    ]
    return source | {"false": false}, pairs
