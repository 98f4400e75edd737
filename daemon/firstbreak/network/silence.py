"""What it means that a station was listening, and did not trigger.

A wavefront triggers all the stations that it has passed, and noise that lines up by chance leaves holes. But
a sensor that is unplugged or stuck leaves a hole too, since its digitiser goes on sending noise. So silence
refutes weak picks, and is outweighed by stations that shook.
"""

from collections.abc import Sequence

from firstbreak.network.context import NEIGHBOURS, Context
from firstbreak.network.likelihood import expected_error_s
from firstbreak.network.locate import Source
from firstbreak.network.picks import Grade, Pick

_TRIGGERING_S = 0.75
"""Beyond an onset's error, for it to have triggered."""


def excused(p_picks: Sequence[Pick]) -> int:
    """How many silent stations are taken to be deaf: one for each that shook, if two have alarmed."""
    alarms = sum(Grade.ALARM in pick.grade for pick in p_picks)
    return sum(pick.has_shaken for pick in p_picks) if alarms >= 2 else 0


def is_patchy(source: Source, p_picks: Sequence[Pick], now_s: float, context: Context) -> bool:
    """Did most stations stay silent that the wave should have reached before its middle pick?"""
    middle, heard = p_picks[len(p_picks) // 2], {pick.station for pick in p_picks}
    middle_s, silent = source.arrivals(middle.station, context.times)[0], 0
    for station in context.roster.nearest(source.place, 2 * NEIGHBOURS, middle.onset_s)[0]:
        due_s = source.arrivals(station, context.times)[0]
        if due_s > middle_s:
            break
        window_s = 3 * expected_error_s(due_s - p_picks[0].onset_s)
        silent += (
            station not in heard
            and station.fault is None
            and due_s + window_s < now_s
            and context.roster.was_listening(station, due_s - window_s)
            and context.roster.was_listening(station, due_s + window_s + _TRIGGERING_S)
            and context.is_witness(station, due_s)
            and not station.between(due_s - window_s, due_s + window_s + _TRIGGERING_S)
        )
    return silent - excused(p_picks) > len(p_picks) / 2 + 1
