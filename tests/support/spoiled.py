"""Plays a real earthquake with its channels changed one by one, inventory and samples alike.

The sites are still judged by the records as they were.
"""

from typing import NamedTuple

import numpy as np
from obspy import Stream, UTCDateTime

from firstbreak.network.picks import is_vertical
from support.disturbed import QUIET_BEFORE_P_S, changed

FULL_SCALE = 2**23 - 1
_LEAST_QUIET = 20


class Channel(NamedTuple):
    row: dict
    stream: Stream

    @property
    def is_vertical(self):
        return is_vertical(self.row["channel"])

    def pieces(self, wave="p"):
        """Each trace's samples, and their times from the wave's."""
        due = UTCDateTime(self.row[f"{wave}_predicted"])
        return [(trace.data, trace.times(reftime=due)) for trace in self.stream]

    def samples(self):
        return np.concatenate([trace.data for trace in self.stream])

    def quiet(self):
        samples = np.concatenate([data[times_s < -QUIET_BEFORE_P_S] for data, times_s in self.pieces()])
        return samples if len(samples) > _LEAST_QUIET else self.samples()[:_LEAST_QUIET]

    def peak(self):
        return np.abs(self.samples() - self.quiet().mean()).max()

    def random(self):
        return np.random.default_rng(list(f"{self.row['station']}{self.row['channel']}".encode()))


def played(name, spoil, nearest):
    """The messages and the sites.

    `spoil` takes a channel and its station's place among the nearest, and returns those that replace it.
    """

    def change(row, stream, place, _first_p_time):
        for trace in stream:
            trace.data = trace.data.astype(float)
        return spoil(Channel(row, stream), place)

    return changed(name, change, nearest)
