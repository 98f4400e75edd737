"""What the detector remembers of a channel, laid out so that one compiled call can reach any channel.

A `CHANNEL` record has a fixed size. What grows with the sample rate lives in arrays that the record
holds the addresses of; whoever fills in an address must keep its array alive.
"""

from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from firstbreak_kernels.filters import SECTIONS
from firstbreak_kernels.lanes import LANES

if TYPE_CHECKING:
    Record = Any
else:
    Record = object

TICK_NS = 100_000_000
"""Decisions fall on multiples of this in absolute time."""
TICKS_PER_S = 10
WIDE = LANES - 1
"""The lane whose fit goes into messages."""
HISTORY_HOPS = 32
VIEW_SECONDS = 64
STEPS = 8
FEATURES = 10
HIDDEN = 2 * LANES
LONG_AGO = -(2**40)
"""A tick, or a count of samples, before any other."""

# How a hop is scored.
BANDS, PAPER, LIMITS = range(3)
# What STA/LTA may do.
STALTA_OFF, STALTA_REQUIRE, STALTA_ACCEPT = range(3)
# What the kernel has stopped for, as bits.
TRIGGER, STRONG, SECOND, AMPLITUDE, RESTART, TAPE_FULL, GAP = (1 << bit for bit in range(7))

_F4, _F8, _I8 = np.float32, np.float64, np.int64

DESIGN = np.dtype(
    [
        # Set by the profile and the sample rate, and shared by all channels that agree in those.
        ("sections", _F8, (SECTIONS * 5, LANES)),
        ("live", _F8, LANES),  # 1 for a lane that has a band at this rate
        ("settle_ticks", _F8, LANES),  # how long a jolt rings in the filter and stays in the window
        ("unit_height", _F8, LANES),  # the height that white noise of unit variance has
        ("motion_sections", _F8, (2 * 5, LANES)),
        ("rounding_noise", _F8, LANES),
        ("window", _I8),
        ("kmax", _I8),
        ("lags_address", _I8),
        ("series_rows", _I8),
        ("sum_rows", _I8),
        ("hop_ticks", _I8),
        ("resample", _I8),  # fit one interpolated sample a tick, not every sample
        ("lookahead", _I8),  # samples seen before one is judged a glitch; 0 repairs nothing
        ("flat_samples", _I8),
        ("quick_weight", _F8),
    ],
    align=True,
)

RULES = np.dtype(
    [
        # Thresholds, which may be swapped at any time.
        ("method", _I8),
        ("network_address", _I8),
        ("trigger_score", _F8),
        ("release_score", _F8),
        ("alarm_score", _F8),
        ("alarm_pga_m_s2", _F8),
        ("retrigger_rise", _F8),  # in decades, like all heights
        ("alarm_ticks", _I8),
        ("second_check", _I8),
        ("warm_up_ticks", _I8),
        ("strong_warm_up_ticks", _I8),  # for an arrival that no young baseline could explain
        ("baseline_ticks", _F8),
        ("limits", _F8, (3, 2)),  # on and off for dimension, fit error and intercept; NaN if unused
        ("stalta", _I8),
        ("stalta_ratio", _F8),
        ("short_weight", _F8),
        ("long_weight", _F8),
    ],
    align=True,
)

NETWORK = np.dtype(
    [
        ("input_weights", _F8, (FEATURES * LANES, HIDDEN)),
        ("hidden_bias", _F8, HIDDEN),
        ("output_weights", _F8, (2, HIDDEN)),  # for the trigger, then for the alarm
        ("output_bias", _F8, 2),
    ],
    align=True,
)

CHANNEL = np.dtype(
    [
        ("filter_memory", _F8, (2 * SECTIONS, LANES)),
        ("previous_output", _F8, LANES),
        # The shaking path, in the lanes of `motion`.
        ("motion_memory", _F8, (4, LANES)),
        ("tick_peak", _F4, LANES),
        ("burst_peak", _F4, LANES),  # held back, while it may be of corrupt samples
        ("hop_peak", _F4, LANES),
        ("half_peak", _F4, LANES),
        ("first_half_peak", _F4, LANES),
        ("second_peak", _F4, LANES),
        ("recent_motion", _F4, LANES),  # a peak that fades
        ("noise", _F4, LANES),  # the usual `second_peak`
        # The baseline: rows for the height, the dimension and log10 of the fit error.
        ("usual", _F4, (3, LANES)),
        ("scatter", _F4, (3, LANES)),
        ("learned_hops", _F4, LANES),
        ("recent_peak", _F4, LANES),
        ("baseline_climb", _F4, LANES),  # of the usual height, in the newest hop
        ("steps", _F8, STEPS),  # the newest differences between samples
        ("started", _I8),
        ("design_address", _I8),  # 0 for a channel that is set aside
        ("rules_address", _I8),
        ("series_address", _I8),
        ("sums_address", _I8),
        ("ring_address", _I8),  # sample n, less `reference`, is at n mod `ring_size`
        ("ring_size", _I8),
        ("rate_hz", _F8),
        ("newest_ns", _I8),
        ("packet_ns", _I8),  # when the newest packet began
        ("count", _I8),  # samples since the restart
        ("pushed", _I8),  # samples in the series, and how many of them the sums have taken in
        ("summed", _I8),
        ("tick", _I8),
        ("first_tick", _I8),
        # Screening.
        ("reference", _F8),  # taken from each sample, so that the ring's float32 keeps small signals
        ("previous", _F8),
        ("level", _F8),  # the repaired sample
        ("quick_step", _F8),  # mean size of the differences that are not zero, over 0.2 s and 10 s
        ("slow_step", _F8),
        ("lagging_step", _F8),  # `quick_step`, late enough that an onset has not yet raised it
        ("least_step", _F8),
        ("tick_step", _F8),  # the greatest in this tick
        ("tick_jump", _F8),  # the greatest that was repaired as a step
        ("flat_run", _I8),
        ("jumps", _F8),  # steps lately repaired
        ("repaired_count", _I8),  # `count` at the last repair or splice
        ("resumed_count", _I8),  # `count` where the last bridged gap ended
        ("gap_tick", _I8),  # the last gap, which no pardon undoes
        ("jolt_tick", _I8),  # the last step, gap or constant stretch, which the filters ring with
        ("fault_tick", _I8),  # the last sign that the instrument is at fault
        ("fault_step", _F8),  # the size of the difference that was repaired then
        ("loud_ticks", _I8),
        ("burst_ticks", _I8),  # for how long peaks have been held back; 0 if they are not
        ("burst_step", _F8),  # the greatest difference in that time
        ("before_burst", [("step", _F8), ("triggered", _I8), ("clipped_tick", _I8)]),
        # Ground motion.
        ("acceleration_lane", _I8),  # the first of the lanes that hold acceleration
        ("motion_gain", _F8),  # m/s² for a unit of those; 0 without a sensitivity
        ("most_noise", _F8),
        ("noise_seconds", _I8),
        ("seconds", _I8),  # seconds that have ended, whatever the clock did
        ("report_until", _I8),  # up to this one, they are reported even if quiet
        ("second_snr_db", _F8),
        ("offset_tick", _I8),  # the last jump that was left out, which the lowest frequencies ring with
        ("calibrating", _I8),  # ticks to go until a calibration counts as over
        # STA/LTA.
        ("energy", _F8),
        ("energy_count", _I8),
        ("short_energy", _F8),
        ("long_energy", _F8),
        # The newest hop.
        ("dimension", _F8),
        ("fit_error", _F8),
        ("intercept", _F8),
        ("snr_db", _F8),
        ("score", _F8),
        ("alarm_score", _F8),
        ("hops", _I8),
        # The trigger.
        ("triggered", _I8),
        ("trigger_tick", _I8),
        ("quiet_ticks", _I8),
        ("coda_peak", _F8),
        ("coda_until_tick", _I8),  # the coda is followed until then, though the trigger has ended
        ("alarm_level", _F8),
        ("look_tick", _I8),  # STRONG is reported from this tick on, and from this peak up
        ("look_peak", _F8),
        ("onset_ns", _I8),
        ("onset_count", _I8),
        ("amplitude_due_count", _I8),  # 0 when none is due
        # Health.
        ("listening", _I8),
        ("since_ns", _I8),
        ("until_ns", _I8),
        ("clipped_tick", _I8),
        ("glitches", _F8),  # counts that fade
        ("triggers", _F8),
        ("idle_triggers", _F8),  # those since the last case for an alarm
        ("gaps", _F8),
        ("trigger_peak", _F4, LANES),  # in the lanes of `motion`
        ("coda", _F4, LANES),  # its fading peak, as a height above the baseline
        ("coda_trough", _F4, LANES),
        ("history", _F4, (HISTORY_HOPS, LANES)),  # heights above the baseline
        ("trend", _F4, (VIEW_SECONDS, 3)),  # dimension, fit error and score of each second's highest hop
    ],
    align=True,
)

HOP = np.dtype(
    [
        # A row of the tape, which records every hop for plots, tuning and training.
        ("slot", _I8),
        ("time_ns", _I8),
        ("dimension", _F4),
        ("fit_error", _F4),
        ("snr_db", _F4),
        ("score", _F4),
        ("alarm_level", _F4),  # 0 outside a trigger; m/s² if `calibrated`, else on the scale of alarm_score
        ("trigger_tick", _I8),
        ("calibrated", np.bool_),
        ("listening", np.bool_),
        ("features", _F4, (FEATURES, LANES)),
    ],
    align=True,
)

FIT = np.dtype([("dimension", _F8), ("fit_error", _F8), ("intercept", _F8)], align=True)

SECOND_REPORT = np.dtype(
    [
        # One second of one channel, in counts. Peak and swing are of acceleration.
        ("number", _I8),
        ("tick", _I8),
        ("peak", _F8),
        ("swing", _F8),
        ("velocity", _F8),
        ("usual_peak", _F8),
        ("usual_swing", _F8),
        ("snr_db", _F8),
        ("since_jolt_s", _F8),
        ("triggered", _I8),
        ("flat", _I8),
        # The channel's state once the tick has been scored. Python reads it here at a tenth of the cost.
        ("triggered_now", np.bool_),
        ("clipped", np.bool_),
        ("calibrating", np.bool_),
        ("newest_ns", _I8),
        ("alarm_score", _F8),
        ("fit", FIT),
    ],
    align=True,
)

RUN = np.dtype(
    [
        # Where a call stopped, so that the next can go on from there, and its scratch space.
        ("features", _F8, (FEATURES, LANES)),
        ("second", SECOND_REPORT),
        ("table_address", _I8),
        ("packet", _I8),
        ("sample", _I8),
        ("flagged", _I8),  # whether that packet is marked as a calibration
        ("tape_address", _I8),
        ("tape_size", _I8),
        ("tape_used", _I8),
        ("scratch_address", _I8),
    ],
    align=True,
)


def _record_reader(dtype: np.dtype[np.void]) -> Any:
    record = numba.from_dtype(dtype)

    def read(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(record))

        return record(types.int64), lower

    return intrinsic(read)


def _array_reader(element: Any, *inner: int) -> Any:
    array = types.Array(element, 1 + len(inner), "C")

    def read(_: Any, address: Any, size: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            view, integer = context.make_array(array)(context, builder), values[1].type
            item = element.bitwidth // 8
            context.populate_array(
                view,
                data=builder.inttoptr(values[0], view.data.type),
                shape=[values[1], *map(integer, inner)],
                strides=[*(integer(item * width) for width in inner), integer(item)],
                itemsize=integer(item),
                meminfo=None,
            )
            return view._getvalue()

        return array(types.int64, types.int64), lower

    return intrinsic(read)


# Inside kernels: the record at an address, and the array at an address, given its length.
design_at, rules_at, network_at = map(_record_reader, (DESIGN, RULES, NETWORK))
channel_at, hop_at, run_at = map(_record_reader, (CHANNEL, HOP, RUN))
rows_at = _array_reader(types.float64, LANES)
floats_at = _array_reader(types.float64)
ring_at = _array_reader(types.float32)
