"""From scores to triggers. The kernel reports crossings; what alarms is for the station to decide.

A trigger begins when the score passes its threshold, and ends when the signal has sunk back. While it
lasts the score says little, since the whole coda stands above the baseline. A new arrival is then judged
against the coda itself: by a sudden rise over its recent peak or, once the coda has faded, by a rise of
any speed over its lowest level. The second is what a great earthquake's emergent P wave needs.

After an alarm the coda is followed beyond the trigger's end, since the score distrusts whatever comes soon
after something stronger. That is right for noise, and would hide the aftershocks.
"""

import numpy as np

from firstbreak_kernels.jit import inlined, step
from firstbreak_kernels.lanes import LANES, larger, load, store
from firstbreak_kernels.motion import BROAD
from firstbreak_kernels.onset import SEARCH_S, find_onset
from firstbreak_kernels.screening import is_clipped
from firstbreak_kernels.state import (
    BANDS,
    HISTORY_HOPS,
    STALTA_ACCEPT,
    STALTA_REQUIRE,
    STRONG,
    TICKS_PER_S,
    TRIGGER,
    WIDE,
    Record,
)

_RETRIGGER_TICKS = 15
_FAINT_HOPS, _FAINT_HEIGHT, _FAINT_MARGIN = 10, 1.0, 0.2
"""A trigger that is a second old and has stayed under 20 dB may be replaced by something 4 dB greater
than a new arrival usually has to be."""
_CODA_LAG_HOPS = 10
_RISE_AFTER_GAP = 2.0
"""Times the usual rise in decibels. A main shock still passes it in its foreshock's coda."""
_CODA_FADE = 0.01
"""Decades a tick by which the memory of the coda's peak fades: 2 dB a second."""
_FADED = 0.5
"""Decades under its highest at which a coda counts as faded: 10 dB."""
_CODA_LANES = (3, 4, 5, WIDE)
"""Where a new arrival is sought. A coda loses its high frequencies first."""
_RISEN = 0.15
"""Decades over its baseline at which a band holds more than noise: 3 dB, or as much again."""
_FILTER_DELAY_S = 0.2
_RELEASE_TICKS = TICKS_PER_S
_AFTERMATH_TICKS = 60 * TICKS_PER_S
"""About as long as the score's memory of a strong peak, which fades by a decibel a second."""
_ALARMED = 0.5
"""The count of idle triggers is under this if the last trigger made a case for an alarm."""
_LEAST_ALARM_DB = 10.0
_CLIP_EVERY_TICKS, _CLIP_SPAN_S = 5, 2.0


@inlined
def _height(channel: Record, age: int, lane: int) -> float:
    return float(channel.history[(channel.hops - age) & (HISTORY_HOPS - 1), lane])


@inlined
def _stalta_is_high(channel: Record, rules: Record, share: float) -> bool:
    return bool(channel.short_energy > share * rules.stalta_ratio * channel.long_energy)


@inlined
def _overtakes_faint_trigger(channel: Record, rules: Record, age_hops: int) -> bool:
    if age_hops < _FAINT_HOPS:
        return False
    faint = 0.0
    for age in range(_FAINT_HOPS // 2, min(age_hops + 1, HISTORY_HOPS)):
        faint = max(faint, _height(channel, age, WIDE))
    rise = _height(channel, 0, WIDE) - faint
    return bool(faint < _FAINT_HEIGHT and rise >= rules.retrigger_rise + _FAINT_MARGIN)


@inlined
def _rise_over_coda(channel: Record, lag_hops: int, hop_ticks: int) -> float:
    """In decades. It also follows the coda, as it was `lag_hops` ago."""
    # Heights count from the baseline, which a long coda draws up by decibels a second.
    climb = load(channel.baseline_climb, 0)
    lagged = load(channel.history, (channel.hops - lag_hops) & (HISTORY_HOPS - 1)) - climb * lag_hops
    store(channel.coda, 0, larger(load(channel.coda, 0) - climb - _CODA_FADE * hop_ticks, lagged))
    store(channel.coda_trough, 0, larger(load(channel.coda_trough, 0) - climb, 0.0))
    channel.coda_peak = max(channel.coda_peak - channel.baseline_climb[WIDE], channel.coda[WIDE])
    faded = channel.coda[WIDE] < channel.coda_peak - _FADED
    rise = _height(channel, 0, WIDE) - channel.coda[WIDE]
    for lane in _CODA_LANES:
        if faded:
            # The trough creeps up, so that it forgets a lull.
            channel.coda_trough[lane] = min(
                channel.coda_trough[lane] + _CODA_FADE / 4 * hop_ticks, max(channel.coda[lane], 0.0)
            )
        held = min(_height(channel, 0, lane), _height(channel, 2, lane))
        rise = max(rise, held - channel.coda_trough[lane])
    return float(rise)


@inlined
def _look_for_arrival(channel: Record, design: Record, rules: Record) -> tuple[bool, bool]:
    """Whether a new one has risen from the coda, and if not, whether one may be rising."""
    hop_ticks, age = design.hop_ticks, channel.tick - channel.trigger_tick
    rise = _rise_over_coda(channel, min(_CODA_LAG_HOPS, age // hop_ticks), hop_ticks)
    if age < _RETRIGGER_TICKS + _CODA_LAG_HOPS * hop_ticks:
        return _overtakes_faint_trigger(channel, rules, age // hop_ticks), False
    # A gap and its ringing hide a gradual growth, which then looks like a jump.
    hidden_ticks = design.settle_ticks[WIDE] + (_CODA_LAG_HOPS + 1) * hop_ticks
    was_hidden = channel.tick - channel.gap_tick <= hidden_ticks
    if rise >= rules.retrigger_rise * (_RISE_AFTER_GAP if was_hidden else 1.0):
        return True, False
    return False, bool(_height(channel, 0, WIDE) - channel.coda[WIDE] >= rules.retrigger_rise / 2)


@inlined
def _risen_hops(channel: Record, lane: int) -> int:
    """How many hops ago the band left its baseline, by Page's (1954) cumulative sum."""
    total, most, hops = 0.0, 0.0, 0
    for age in range(HISTORY_HOPS):
        total += _height(channel, age, lane) - _RISEN
        if total > most:
            most, hops = total, age
    return hops


@inlined
def _risen_s(channel: Record, design: Record, rules: Record) -> float:
    """The longest that the arrival can have lasted.

    One that shows in a single band hardly changes the samples' variance. Left to itself, the picker would
    then take some swell of the noise, seconds earlier.
    """
    was_blank = channel.tick - channel.jolt_tick <= design.settle_ticks[0] + SEARCH_S * TICKS_PER_S
    best = WIDE
    for lane in range(WIDE):
        best = lane if _height(channel, 0, lane) > _height(channel, 0, best) else best
    if rules.method != BANDS or was_blank or _height(channel, 0, best) <= _RISEN:
        return SEARCH_S
    hops = max(_risen_hops(channel, best), _risen_hops(channel, WIDE))
    return float(hops * design.hop_ticks / TICKS_PER_S + design.window / channel.rate_hz + _FILTER_DELAY_S)


@step
def _start_trigger(channel: Record, within_s: float, scratch_address: int) -> None:
    rate = channel.rate_hz
    earliest = max(channel.onset_count + int(0.5 * rate), channel.repaired_count + 3)
    channel.onset_count = find_onset(channel, earliest, within_s, scratch_address)
    channel.onset_ns = channel.newest_ns - round((channel.count - 1 - channel.onset_count) * 1e9 / rate)
    channel.triggered, channel.quiet_ticks, channel.trigger_tick = 1, 0, channel.tick
    store(channel.coda, 0, load(channel.history, channel.hops & (HISTORY_HOPS - 1)))
    channel.coda_peak = channel.coda[WIDE]
    for lane in range(LANES):
        channel.coda_trough[lane] = np.inf
    store(channel.trigger_peak, 0, load(channel.hop_peak, 0))
    channel.look_tick, channel.look_peak = 0, 0.0
    channel.triggers += 1
    channel.idle_triggers += 1


@inlined
def _alarm_level(channel: Record, rules: Record) -> float:
    """What is set against the alarm's threshold: acceleration if the sensitivity is known, else a score."""
    if channel.tick - channel.trigger_tick < rules.alarm_ticks or channel.burst_ticks:
        return 0.0
    if channel.motion_gain == 0:
        return float(channel.alarm_score)
    if channel.snr_db < _LEAST_ALARM_DB if rules.method == BANDS else channel.quiet_ticks > 0:
        return 0.0  # a knock, already over
    if channel.clipped_tick >= channel.trigger_tick:
        return np.inf  # the true motion is beyond measuring
    return float(channel.trigger_peak[channel.acceleration_lane + BROAD] * channel.motion_gain)


@step
def follow(channel: Record, design: Record, rules: Record, scratch_address: int) -> int:
    """Take one scored hop of a listening channel. Returns the crossings as bits."""
    hop_ticks = design.hop_ticks
    fires = channel.score >= rules.trigger_score
    calm = (channel.snr_db if rules.method == BANDS else channel.score) < rules.release_score
    if rules.stalta == STALTA_REQUIRE:
        fires = fires and _stalta_is_high(channel, rules, 1.0)
    elif rules.stalta == STALTA_ACCEPT:
        fires = fires or _stalta_is_high(channel, rules, 1.0)
        calm = calm and not _stalta_is_high(channel, rules, 0.5)
    rising = False
    if channel.triggered or channel.tick < channel.coda_until_tick:
        is_new, rising = _look_for_arrival(channel, design, rules)
        fires = is_new or (fires and not channel.triggered)
    if not (fires or channel.triggered):
        return 0

    crossings = 0
    if fires:
        _start_trigger(channel, _risen_s(channel, design, rules), scratch_address)
        crossings = TRIGGER
    store(channel.trigger_peak, 0, larger(load(channel.trigger_peak, 0), load(channel.hop_peak, 0)))
    if channel.tick % _CLIP_EVERY_TICKS < hop_ticks and is_clipped(
        channel, int(_CLIP_SPAN_S * channel.rate_hz)
    ):
        channel.clipped_tick = channel.tick
    if calm and not fires:
        channel.quiet_ticks += hop_ticks
    elif rules.method == BANDS and not fires and channel.snr_db < 2 * rules.release_score:
        # Noise alone lifts one band or another now and then, which must not keep a trigger on.
        channel.quiet_ticks = max(0, channel.quiet_ticks - hop_ticks)
    else:
        channel.quiet_ticks = 0
    channel.alarm_level = _alarm_level(channel, rules)
    if (
        not rising  # an alarm for a new arrival should carry that arrival's onset
        and channel.alarm_level >= (rules.alarm_pga_m_s2 if channel.motion_gain else rules.alarm_score)
        and channel.tick >= channel.look_tick
        and channel.trigger_peak[channel.acceleration_lane + BROAD] >= channel.look_peak
    ):
        crossings |= STRONG
    if channel.quiet_ticks >= _RELEASE_TICKS:
        channel.triggered = 0
        if rules.method == BANDS and channel.idle_triggers < _ALARMED:
            channel.coda_until_tick = channel.tick + _AFTERMATH_TICKS
    return crossings
