"""No single station lowers a size that two others agree on.

Each kind of estimate is pooled by itself, and a pool of two takes the lower. So a near station whose gain
is far too low would rule the size once its S wave came, though its P wave had shown it to be the odd one.
"""

from collections.abc import Mapping

from firstbreak.network.picks import Pick
from firstbreak.network.station_magnitude import Reading

_P_SHORTFALL, _LOCAL_SHORTFALL = 1.5, 0.6
"""In magnitude, from the second highest station. A gain 30 times too low gives 1.8 and 1.5, but the
others' S waves may be yet to come."""
_CLEAR_OF_NOISE = 10.0
"""A fainter pick may be noise that has drawn the source far away. Then it is the others that read wrongly."""


def outvoted(readings: Mapping[Pick, Reading]) -> Pick | None:
    """The station, if there is just one, whose clear P and S waves both read far under two others'."""
    by_p = {pick: one.p_wave.magnitude for pick, one in readings.items() if one.p_wave}
    if len(by_p) < 3:
        return None
    by_s = {pick: local.magnitude for pick in by_p if (local := readings[pick].local)}
    second_p = sorted(by_p.values())[-2]
    second = sorted(max(size, by_s.get(pick, size)) for pick, size in by_p.items())[-2]
    low = [
        pick
        for pick, size in by_s.items()
        if by_p[pick] < second_p - _P_SHORTFALL
        and size < second - _LOCAL_SHORTFALL
        and (pick.signal_to_noise or 0.0) >= _CLEAR_OF_NOISE
    ]
    return low[0] if len(low) == 1 else None
