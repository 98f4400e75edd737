"""A large earthquake that cuts the power or the links of the stations nearest to it."""

import math
from typing import NamedTuple

from obspy import UTCDateTime

from support import spoiled
from support.disturbed import nearest_stations

NEAREST = 40


class Outage(NamedTuple):
    """The data is never sent again."""

    wave: str
    after_s: float
    lasts_s: float = 3600.0


def played(name, outage, share):
    """The messages and the sites, when that share of the stations, the nearest, has the outage."""
    count = math.floor(share * min(len(nearest_stations(name, 1)[1]), NEAREST) + 0.5)

    def spoil(channel, place):
        if place < count:
            start = UTCDateTime(channel.row[f"{outage.wave}_predicted"]) + outage.after_s
            channel.stream.cutout(start, start + outage.lasts_s)
        return [channel] if channel.stream else []

    return spoiled.played(name, spoil, NEAREST)
