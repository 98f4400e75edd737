"""What the second check sees of a signal that is about to alarm, and the trees that weigh it.

Every figure is a ratio, so gain and units do not matter. None needs a sample from before the onset, and one
says whether a gap hid it. The time shape tells a knock or a glitch, which is over at once, from an arrival,
which goes on. The spread of the differences tells a calibration, whose drive has two levels or one
frequency, from ground motion, which is near Gaussian.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firstbreak_kernels.jit import brief_kernel, step
from firstbreak_kernels.lanes import LANES
from firstbreak_kernels.motion import BROAD, DERIVATIVE, INTEGRAL, LOW, SWING
from firstbreak_kernels.state import HISTORY_HOPS, WIDE, Record, channel_at, design_at, ring_at

Floats = NDArray[np.float64]

WINDOW_S = 4.0
BLUNT_S = 0.5
"""An onset this soon after a gap may be only where the data came back."""
SHAPE = (
    *("kurtosis", "crest", "skew", "mean_size", "crossings_hz", "duration", "centroid", "tail"),
    *("lull", "attack", "unpredicted", "bias"),
)
NAMES = (
    *(f"{signal}_{figure}" for signal in ("recorded", "high_passed", "differenced") for figure in SHAPE),
    *(f"band_{lane}_mean" for lane in range(LANES)),
    *(f"band_{lane}_over_wide" for lane in range(WIDE)),
    *("age_s", "highest", "fall", "best_fall", "restless", "earlier"),
    *("rise", "swing_rise", "period", "low_share", "swing_share", "frequency", "flat"),
    *("growth", "unevenness"),
    *("dimension", "log_fit_error"),
    "blunt",
)
FEATURES = len(NAMES)
TREE_NODE = np.dtype([("feature", np.int32), ("left", np.int32), ("right", np.int32), ("value", np.float64)])
"""`value` is the threshold that sends a lower figure left or, where `feature` is -1, a leaf's log-odds."""

_SHAPE_FIGURES = len(SHAPE)
_MOST_RATE_HZ = 140.0
"""A faster channel is averaged down, so that all digitisers look alike."""
WORK_SIZE = 3 * math.ceil(WINDOW_S * _MOST_RATE_HZ)
_HIGH_PASS_HZ = 1.5
_BLOCK_S = 0.1
_COURSE_S, _COURSE_PARTS = 20.0, 4
_TINY = 1e-200


@step
def _log_ratio(above: float, below: float) -> float:
    return math.log10(min(max((above + _TINY) / (below + _TINY), 1e-9), 1e9))


@step
def _describe_shape(signal: Floats, size: int, rate_hz: float, out: Floats, at: int) -> None:
    peak = _TINY
    for index in range(size):
        peak = max(peak, abs(signal[index]))
    total = sizes = energy = cubes = fourths = moment = crossings = attack = 0.0
    block = in_block = block_squares = loudest = tail = 0.0
    lull, block_size = math.inf, max(2, round(_BLOCK_S * rate_hz))
    for index in range(size - 1, -1, -1):  # backwards, so that the newest block is a whole one
        value = signal[index] = signal[index] / peak
        square = value * value
        total, sizes, energy = total + value, sizes + abs(value), energy + square
        cubes, fourths, moment = cubes + square * value, fourths + square * square, moment + square * index
        if index + 1 < size:
            crossings += value * signal[index + 1] < 0
        if index < block_size:
            attack = max(attack, abs(value))
        if index >= size - 2 * block_size:
            tail += square / 2
        block, in_block = block + square, in_block + 1
        if in_block == block_size:
            block_squares, loudest = block_squares + block * block, max(loudest, block)
            if index >= block_size:
                lull = min(lull, block)
            block = in_block = 0.0
    # A sine obeys x[n-1] + x[n+1] = c x[n] exactly.
    both = middle = outer = 0.0
    for index in range(1, size - 1):
        around = signal[index - 1] + signal[index + 1]
        both, middle = both + around * signal[index], middle + signal[index] ** 2
        outer += around * around
    energy += _TINY
    power = energy / size
    out[at], out[at + 1] = fourths / size / (power * power + _TINY), 1 / math.sqrt(power)
    out[at + 2], out[at + 3] = abs(cubes) / size / (power**1.5 + _TINY), sizes / size / math.sqrt(power)
    out[at + 4] = crossings * rate_hz / size
    out[at + 5] = energy * energy / (block_squares + block * block + _TINY) * block_size / size
    out[at + 6], out[at + 7] = moment / energy / size, _log_ratio(tail, loudest)
    out[at + 8], out[at + 9] = _log_ratio(min(lull, loudest), loudest), attack
    bend = outer - 4 * both + 4 * middle  # the energy of the second difference
    out[at + 10] = _log_ratio(max(outer - both * both / (middle + _TINY), 0.0), bend)
    out[at + 11] = abs(total) / (sizes + _TINY)


@step
def _describe_bands(channel: Record, hops: int, out: Floats, at: int) -> None:
    """How the curve lengths of the last `hops` stood above their baselines."""
    newest, highest, best, best_now = channel.hops, -math.inf, -math.inf, -math.inf
    live = design_at(channel.design_address).live
    for lane in range(LANES):
        total = 0.0
        for age in range(hops):
            height = channel.history[(newest - age) & (HISTORY_HOPS - 1), lane]
            total, best = total + height, max(best, height)
            if lane == WIDE:
                highest = max(highest, height)
        # A band that the rate has no room for takes after its neighbour.
        out[at + lane] = total / hops if live[lane] or lane == 0 else out[at + lane - 1]
        best_now = max(best_now, channel.history[newest & (HISTORY_HOPS - 1), lane])
    for lane in range(WIDE):
        out[at + LANES + lane] = out[at + lane] - out[at + WIDE]
    at += LANES + WIDE
    out[at + 1], out[at + 2] = highest, highest - channel.history[newest & (HISTORY_HOPS - 1), WIDE]
    out[at + 3], out[at + 4], out[at + 5] = (
        best - best_now,
        channel.scatter[0, WIDE],
        channel.recent_peak[WIDE],
    )


@step
def _describe_course(channel: Record, out: Floats, at: int) -> None:
    """How the signal has changed since the onset. A calibration begins at its full size, and stays there."""
    ring = ring_at(channel.ring_address, channel.ring_size)
    first = max(channel.count - int(_COURSE_S * channel.rate_hz), 1)
    first = max(first, channel.onset_count) if channel.triggered else first
    size = max((channel.count - first) // _COURSE_PARTS, 1)
    earliest = latest = most = 0.0
    least = math.inf
    for part in range(_COURSE_PARTS):
        latest = 0.0
        for count in range(first + part * size, min(first + (part + 1) * size, channel.count)):
            latest += abs(ring[count % len(ring)] - ring[(count - 1) % len(ring)])
        earliest = earliest if part else latest
        least, most = min(least, latest), max(most, latest)
    out[at], out[at + 1] = _log_ratio(latest, earliest), _log_ratio(most, least)


@brief_kernel
def describe(address: int, from_onset: bool, work: Floats, out: Floats) -> None:
    """Fill `out` for the channel whose record is at `address`. `work` holds `WORK_SIZE`."""
    if not address:  # only to be loaded
        return
    channel = channel_at(address)
    ring = ring_at(channel.ring_address, channel.ring_size)
    stride = math.ceil(channel.rate_hz / _MOST_RATE_HZ)
    rate_hz, span = channel.rate_hz / stride, int(WINDOW_S * channel.rate_hz)
    if from_onset:
        span = min(span, max(channel.count - channel.onset_count + 2 * stride, int(0.5 * channel.rate_hz), 8))
    size = max(min(span, channel.count) // stride, 1)
    first, keep = channel.count - size * stride, math.exp(-2 * math.pi * _HIGH_PASS_HZ / rate_hz)
    recorded, high_passed, differenced = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    start = previous = once = twice = flat = mean = 0.0
    for index in range(size):
        value = 0.0
        for count in range(first + index * stride, first + (index + 1) * stride):
            value += ring[count % len(ring)]
        if index == 0:
            start = previous = value
        before, once = once, (once + value - previous) * keep
        twice = (twice + once - before) * keep
        recorded[index], high_passed[index], differenced[index] = value - start, twice, value - previous
        flat, mean, previous = flat + (value == previous), mean + (value - start) / size, value
    if size >= int(WINDOW_S * rate_hz) - 1:  # the window begins in the midst of the signal
        for index in range(size):
            recorded[index] -= mean
    _describe_shape(recorded, size, rate_hz, out, 0)
    _describe_shape(high_passed, size, rate_hz, out, _SHAPE_FIGURES)
    _describe_shape(differenced, size, rate_hz, out, 2 * _SHAPE_FIGURES)

    at = 3 * _SHAPE_FIGURES
    _describe_bands(channel, min(max(int(10 * size / rate_hz) - 1, 1), HISTORY_HOPS - 2), out, at)
    at += LANES + WIDE
    out[at] = size / rate_hz
    peak, noise = channel.recent_motion, channel.noise
    out[at + 6] = _log_ratio(peak[DERIVATIVE + BROAD], noise[DERIVATIVE + BROAD])
    out[at + 7] = _log_ratio(peak[SWING], noise[SWING])
    out[at + 8] = _log_ratio(peak[INTEGRAL], peak[BROAD])
    out[at + 9] = _log_ratio(peak[LOW], peak[BROAD])
    out[at + 10] = _log_ratio(peak[DERIVATIVE + SWING], peak[DERIVATIVE + BROAD])
    out[at + 11] = _log_ratio(peak[DERIVATIVE + BROAD], peak[BROAD])
    out[at + 12] = (flat - 1) / size
    _describe_course(channel, out, at + 13)
    out[at + 15] = channel.dimension if channel.dimension == channel.dimension else 0.0
    out[at + 16] = _log_ratio(channel.fit_error, 1.0) if channel.fit_error > 0 else 0.0
    after_gap = channel.onset_count - max(channel.resumed_count, 0)
    out[at + 17] = from_onset and after_gap <= BLUNT_S * channel.rate_hz


@brief_kernel
def log_odds(nodes: NDArray[np.void], roots: NDArray[np.int64], features: Floats) -> float:
    """The sum of the leaves that the figures lead to."""
    total = 0.0
    for root in roots:
        node: Record = nodes[root]
        while node.feature >= 0:
            node = nodes[node.left if features[node.feature] <= node.value else node.right]
        total += node.value
    return total
