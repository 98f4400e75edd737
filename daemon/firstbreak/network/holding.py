"""A size stands until a second station could have seen it.

The waves reach the farther stations later, so those see the rupture as it was before it grew. That is
reason enough not to raise the size on one station's word, and no reason to lower it.
"""

import math
from collections.abc import Sequence
from operator import attrgetter

from firstbreak.network.magnitude import Size, estimate
from firstbreak.network.relations import P_WINDOW_S, greatest_after
from firstbreak.network.station_magnitude import S_PEAK_AFTER_S, Reading

_REFUTING_P = 1.5
"""A whole P window that reads so many units less is of no such earthquake. A gain 100 times off gives 2."""


def unrefuted(believed: Size, readings: Sequence[Reading]) -> Size | None:
    """As much of the size as the station that has watched longest still bears. None once another can tell."""
    believed = believed.so_far()
    by_age = sorted(readings, key=attrgetter("watched_s"))
    if any(_can_tell(other, believed.magnitude) for other in by_age[:-1]):
        return None
    eldest = estimate(by_age[-1:])
    return eldest and believed._replace(magnitude=min(believed.magnitude, eldest.magnitude))


def no_less_than(size: Size, held: Size) -> Size:
    """What one station gave by itself goes on being told, and still alerts nobody."""
    was_alone = held.station_count == 1 or held.borne_out < math.inf
    borne_out = size.so_far().magnitude if was_alone else math.inf
    if was_alone and borne_out >= held.magnitude:
        return size
    return size._replace(
        magnitude=max(size.magnitude, held.magnitude),
        watched_s=max(size.watched_s, held.watched_s),
        borne_out=borne_out,
    )


def _can_tell(reading: Reading, magnitude: float) -> bool:
    if reading.s_watched_s >= S_PEAK_AFTER_S and greatest_after(reading.s_watched_s) >= magnitude:
        return True
    if reading.p_wave is None or reading.watched_s < P_WINDOW_S:
        return False
    return reading.p_wave.magnitude < min(magnitude, greatest_after(P_WINDOW_S)) - _REFUTING_P
