"""How far a hop's fits stand out from the channel's own past.

Heights are log10 of curve length, so a height above its baseline is a signal-to-noise ratio, whatever
the gain. The default score is that ratio, in the best band and in decibels, times a weight that a small
fitted network gives for how much the whole picture looks like a P wave. The weight is bounded, so the
network can neither hide a strong arrival nor invent one.
"""

import math

from firstbreak_kernels.curve import Floats
from firstbreak_kernels.jit import inlined, step
from firstbreak_kernels.lanes import (
    LANES,
    Lanes,
    lane,
    larger,
    largest,
    load,
    log10,
    magnitude,
    smaller,
    spread,
    store,
    total,
)
from firstbreak_kernels.screening import is_shaking
from firstbreak_kernels.state import FEATURES, HISTORY_HOPS, TICKS_PER_S, WIDE, Record

HEIGHT, DIMENSION, FIT_ERROR = range(3)
DIMENSION_FEATURE, FIT_ERROR_FEATURE = 8, 9
MOST_WEIGHT = 2.5
"""The network's weight is between this and its inverse."""
ACCELEROMETER_WEIGHT = 1.3
"""For the alarm score. An accelerometer's noise is so high that what stands above it is nearly felt."""

_SPANS = (1, 3, 6, 11, 21, 31)
"""The edges, in hops before now, of the stretches of history that the network sees."""
_LEAST_SCATTER = (0.02, 1e-4, 1e-3)
_LOUD_DB, _LOUD_TICKS, _LOUD_PACE = 12.0, 45 * TICKS_PER_S, 0.2
_PEAK_FADE = 0.005
_WARY_TICKS, _TRUST_A_TICK = 4 * TICKS_PER_S, 0.015
_DOUBT, _DOUBT_TICKS = 0.3, 30 * TICKS_PER_S
_HARMLESS_GAPS, _GAP_DISCOUNT = 2.0, 0.2
_HARMLESS_TRIGGERS, _TRIGGER_DISCOUNT, _MOST_DISCOUNT = 0.5, 0.5, 2.0
"""With a trigger every 4 minutes, the next takes twice the score."""
_LEAST_WEIGHT = 0.32
"""However often a channel has triggered, 44 dB triggers it again at the usual threshold."""
_UNDENIABLE_WEIGHT = 1.25
_FAR_OUT_DB = 26.0
"""Twenty times the noise. A baseline of three seconds is not wrong by so much."""


@inlined
def _clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return smaller(larger(value, low), high)


@inlined
def _squash(value: Lanes) -> Lanes:
    return value / (magnitude(value) + 1.0)


@inlined
def _learn(channel: Record, row: int, value: Lanes, weight: Lanes, young: Lanes) -> Lanes:
    """Move a baseline towards `value`, which counts as at most 2.5 scatters away. Returns the departure."""
    usual, scatter = load(channel.usual, row), larger(load(channel.scatter, row), _LEAST_SCATTER[row])
    reach = scatter * 2.5 + young * 1e3
    pull = _clamp(value - usual, 0.0 - reach, reach)
    store(channel.usual, row, usual + pull * weight)
    later = smaller(load(channel.learned_hops, 0), 1.0)  # the first value has nothing to depart from
    store(channel.scatter, row, scatter + (magnitude(pull) * later - scatter) * weight)
    return value - usual


@inlined
def compare(
    channel: Record, design: Record, rules: Record, fits: tuple[Lanes, Lanes, Lanes], features: Floats
) -> None:
    """Set this hop against the baseline, and let the baseline learn from it."""
    height, dimension, error = fits
    # Below the noise of rounding to whole counts, a height says nothing about the ground.
    height = larger(height, load(design.unit_height, 0) + log10(spread(0.5 * min(channel.least_step, 1e30))))
    live, learned = load(design.live, 0), load(channel.learned_hops, 0)
    settled = _clamp((channel.tick - channel.jolt_tick) - load(design.settle_ticks, 0), 0.0, 1.0) * live
    trusted = live if is_shaking(channel) else settled
    trusted *= _clamp(learned * design.hop_ticks - 2 * TICKS_PER_S, 0.0, 1.0)

    pace = _LOUD_PACE if 0 < channel.loud_ticks < _LOUD_TICKS else 1.0
    weight = larger(1.0 / (learned + 1.0), design.hop_ticks / rules.baseline_ticks) * settled * pace
    young = _clamp(TICKS_PER_S - learned, 0.0, 1.0)
    usual = load(channel.usual, HEIGHT)
    excess = _learn(channel, HEIGHT, height, weight, young) * trusted
    store(channel.baseline_climb, 0, load(channel.usual, HEIGHT) - usual)
    if is_shaking(channel):  # a band that may be ringing counts for no more than the raw samples show
        excess = smaller(excess, log10(spread(channel.quick_step / channel.slow_step)) + settled * 1e3)
    shift = _learn(channel, DIMENSION, dimension, weight, young) * trusted
    bend = _learn(channel, FIT_ERROR, log10(larger(error, 1e-12)), weight, young) * trusted
    store(channel.learned_hops, 0, smaller(learned + settled, 1e6))

    store(features, DIMENSION_FEATURE, shift / larger(load(channel.scatter, DIMENSION), 1e-4))
    store(features, FIT_ERROR_FEATURE, bend / larger(load(channel.scatter, FIT_ERROR), 1e-3))
    channel.hops += 1
    row = channel.hops & (HISTORY_HOPS - 1)
    faded = load(channel.recent_peak, 0) - _PEAK_FADE
    store(channel.recent_peak, 0, larger(faded, load(channel.history, row)))
    store(channel.history, row, excess)
    channel.snr_db = 20 * largest(excess)
    if channel.snr_db > _LOUD_DB:
        channel.loud_ticks += design.hop_ticks
    elif channel.snr_db < _LOUD_DB / 2:
        channel.loud_ticks = 0


@step
def describe(channel: Record, design: Record, features: Floats) -> None:
    """Complete what the network sees: every band's last 3 s, and how restless the band usually is."""
    live = load(design.live, 0)
    store(features, 0, _squash(load(channel.history, channel.hops & (HISTORY_HOPS - 1))) * 3.0)
    for span in range(len(_SPANS) - 1):
        mean = spread(0.0)
        for age in range(_SPANS[span], _SPANS[span + 1]):
            mean += load(channel.history, (channel.hops - age) & (HISTORY_HOPS - 1))
        store(features, 1 + span, _squash(mean * (1 / (_SPANS[span + 1] - _SPANS[span]))) * 3.0)
    store(features, 6, _squash(load(channel.scatter, HEIGHT) * 4.0) * 3.0 * live)
    store(features, 7, _squash(load(channel.recent_peak, 0)) * 3.0 * live)
    for row in (DIMENSION_FEATURE, FIT_ERROR_FEATURE):
        store(features, row, _squash(load(features, row) * 0.25))


@step
def weigh(network: Record, features: Floats) -> tuple[float, float]:
    """The network's weights for the trigger score and the alarm score."""
    first, second = load(network.hidden_bias, 0), load(network.hidden_bias, 1)
    for row in range(FEATURES):
        one, other = spread(0.0), spread(0.0)
        for band in range(LANES):
            index = 2 * (row * LANES + band)
            one += load(network.input_weights, index) * features[row, band]
            other += load(network.input_weights, index + 1) * features[row, band]
        first += one
        second += other
    first, second, weights = larger(first, 0.0), larger(second, 0.0), network.output_weights
    trigger = total(first * load(weights, 0) + second * load(weights, 1)) + network.output_bias[0]
    alarm = total(first * load(weights, 2) + second * load(weights, 3)) + network.output_bias[1]
    reach = math.log(MOST_WEIGHT)
    return math.exp(reach * math.tanh(trigger)), math.exp(reach * math.tanh(alarm))


@inlined
def discount(channel: Record, weight: float) -> float:
    """After a fault only a strong signal triggers, and the threshold falls back to normal over 30 s.

    A channel that keeps losing packets is discounted too: its baseline is stale, and each gap hides the
    rise of whatever follows, which then looks like a sharp onset. So is one that keeps triggering, as
    beside a road, where a faint trigger says little. An alarm wipes that count, since aftershocks follow.
    """
    weight /= 1 + _GAP_DISCOUNT * max(0.0, channel.gaps - _HARMLESS_GAPS)
    calm_ticks = max(0.0, float(channel.tick - channel.fault_tick - _WARY_TICKS))
    weight *= min(1.0, 1 - _DOUBT * (1 - calm_ticks / _DOUBT_TICKS))
    weight = max(1 / MOST_WEIGHT, min(weight, 1 / MOST_WEIGHT + _TRUST_A_TICK * calm_ticks))
    idle_triggers = max(0.0, channel.idle_triggers - _HARMLESS_TRIGGERS)
    weight /= min(_MOST_DISCOUNT, 1 + _TRIGGER_DISCOUNT * idle_triggers)
    return max(weight, _LEAST_WEIGHT)


@inlined
def undeniable_score(channel: Record) -> float:
    """A floor under the alarm score, so that strong shaking alarms however odd the network finds it."""
    return _UNDENIABLE_WEIGHT * 20 * float(channel.history[channel.hops & (HISTORY_HOPS - 1), WIDE])


@inlined
def stands_far_out(channel: Record) -> bool:
    return bool(20 * channel.history[channel.hops & (HISTORY_HOPS - 1), WIDE] >= _FAR_OUT_DB)


@inlined
def paper_score(features: Floats) -> float:
    """How many standard deviations D has moved either way, or the fit error has risen."""
    scatters = larger(magnitude(load(features, DIMENSION_FEATURE)), load(features, FIT_ERROR_FEATURE))
    return float(lane(scatters, WIDE)) * math.sqrt(2 / math.pi)


@inlined
def limit_score(channel: Record, rules: Record) -> float:
    """1 where a value is at its absolute `on` limit, 0 at its `off` limit; the highest of the three."""
    score = -1e3
    for row, value in enumerate((channel.dimension, channel.fit_error, channel.intercept)):
        share = (value - rules.limits[row, 1]) / (rules.limits[row, 0] - rules.limits[row, 1])
        if share > score:  # never so for NaN
            score = share
    return score
