"""One channel's memory, and the reports made from it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstbreak.basics.times import NS_PER_S, from_ns
from firstbreak.detection.amplitudes import LATE_STEP_S, AmplitudeMeter
from firstbreak.detection.component import (
    GROWTH_WEIGHT,
    LASTING_S,
    Claim,
    Component,
    Fit,
    Measured,
    Onset,
    Second,
    Thresholds,
    fit_fields,
)
from firstbreak.detection.evidence import Amplitude
from firstbreak.detection.plans import Design, Records
from firstbreak.detection.readings import View, Waveform
from firstbreak.detection.ring import Gap, Ring
from firstbreak.detection.second_check import least_log_odds, look_again_s
from firstbreak.inventory.sensors import Inventory, Sensor
from firstbreak.messages import Trigger, channel_message_id
from firstbreak_kernels import motion, state
from firstbreak_kernels.higuchi import curve_lengths
from firstbreak_kernels.lanes import LANES
from firstbreak_kernels.signature import BLUNT_S
from firstbreak_kernels.stream import SLACK_NS

RING_S = 60.0
BASELINE_KEPT_S = 600
"""Across a gap or a clock step up to this long, the noise is taken to be what it was."""
REPORT_TAIL_S = 10
"""A channel goes on reporting for this long after it has held an alarm, so that its station sees the end."""
_CARRIED_S = RING_S - LATE_STEP_S - 1
"""Across a gap up to this long, the ring keeps the samples that a trigger's peaks have yet to take in."""
_MOST_GAPS = 600
"""Ten in each second of the ring."""
_NEVER = 2**62
_ACCELEROMETER_CODES = "NLG"
_ALWAYS_KEPT = (
    *("since_ns", "until_ns", "glitches", "triggers", "idle_triggers"),
    *("seconds", "calibrating", "report_until"),
)
_MOTION = ("noise", "noise_seconds", "least_step")
_BASELINE = (
    *("usual", "scatter", "learned_hops", "recent_peak", "long_energy", "history", "hops", "trend"),
    *("slow_step", "quick_step", "lagging_step", "loud_ticks"),
    *("triggered", "coda", "coda_peak", "coda_trough", "trigger_peak", "look_peak", "onset_ns"),
)
_TICKS = ("first_tick", "trigger_tick", "look_tick", "clipped_tick", "fault_tick", "coda_until_tick")
_ROW_BYTES = 8 * LANES

_FRESH = np.zeros(1, state.CHANNEL)
_FRESH["started"] = 1
_FRESH["least_step"] = np.inf
for _name in ("dimension", "fit_error", "intercept", "score", "trend"):
    _FRESH[_name] = np.nan
for _name in (
    "onset_count",
    "repaired_count",
    "clipped_tick",
    "fault_tick",
    "trigger_tick",
    "coda_until_tick",
):
    _FRESH[_name] = state.LONG_AGO


Check = Callable[[bool], float]
"""The second check's log-odds for this channel now, from its onset or over the last seconds."""


class Start(NamedTuple):
    """A channel's first sample after a restart."""

    time_ns: int
    sample: float
    is_replay: bool
    """It is from the channel's own ring, to warm new filters up."""


def _trigger_age_s(record: Any) -> float:
    return float(record["tick"] - record["trigger_tick"]) / state.TICKS_PER_S


class Channel:
    """Owns the memory that the channel's record points to. `record` is always its row of the table."""

    __slots__ = (
        "component",
        "design",
        "gaps",
        "memory",
        "meter",
        "name",
        "oldest",
        "onset",
        "rules",
        "sensor",
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.design: Design | None = None
        self.rules: Records | None = None
        self.memory: NDArray[np.uint8] | None = None
        self.sensor: Sensor | None = None
        self.onset: Onset | None = None
        self.component = Component(name)
        self.meter: AmplitudeMeter | None = None
        self.oldest = 0
        self.gaps: tuple[Gap, ...] = ()

    def restart(self, table: Records, slot: int, design: Design | None, start: Start, rate_hz: float) -> None:
        """Begin again, with as much of the past as still holds."""
        record, before, start_ns = table[slot], table[slot].copy(), start.time_ns
        earlier = None if self.memory is None else self._ring(before)
        near = abs(start_ns - int(before["newest_ns"])) <= BASELINE_KEPT_S * NS_PER_S
        continues = near and self.design is not None and before["rate_hz"] == rate_hz
        table[slot] = _FRESH[0]
        tick = (start_ns + SLACK_NS) // state.TICK_NS
        record["rate_hz"], record["newest_ns"], record["packet_ns"] = rate_hz, start_ns, start_ns
        record["tick"] = record["first_tick"] = tick
        record["jolt_tick"] = record["gap_tick"] = record["offset_tick"] = tick
        kept: tuple[str, ...] = _ALWAYS_KEPT + _MOTION * bool(continues)
        if continues and design is not None and self.design is not None and design.shape == self.design.shape:
            kept += _BASELINE
            for name in _TICKS:
                record[name] = min(int(before[name]) + tick - int(before["tick"]), _NEVER)
        else:
            self.onset = None
        for name in kept:
            record[name] = before[name]
        if not continues:
            self.component.forget()
        record["reference"] = record["previous"] = min(max(start.sample, -1e30), 1e30)
        meter, self.meter, self.oldest, self.gaps = self.meter, None, 0, ()
        self.design, self.memory = design, None
        if design is not None:
            ring_size = math.ceil(RING_S * rate_hz)
            rows = design.series_rows + design.sum_rows
            self.memory = np.zeros((rows + 1) * _ROW_BYTES + 4 * ring_size, np.uint8)
            address = self.memory.ctypes.data
            address += -address % _ROW_BYTES  # a row that straddles two cache lines costs twice
            record["design_address"], record["series_address"] = design.address, address
            record["sums_address"] = address + design.series_rows * _ROW_BYTES
            record["ring_address"] = self.memory[-4 * ring_size :].ctypes.data
            record["ring_size"] = ring_size
            record["pushed"] = record["summed"] = design.window
            since_s = (start_ns - int(before["newest_ns"])) / NS_PER_S
            if continues and earlier is not None and (0 < since_s < _CARRIED_S or start.is_replay):
                first = earlier.count - 1 + round(since_s * rate_hz)
                self._carry_over(earlier, self._ring(record), first)
                if meter is not None:
                    meter.renumber(first)
                    self.meter, record["amplitude_due_count"] = meter, meter.due_count

    def _carry_over(self, earlier: Ring, ring: Ring, first: int) -> None:
        """The new ring's sample 0 would have been the earlier one's `first`."""
        oldest, end = max(earlier.first, first - len(ring.values)), min(earlier.count, first)
        ring.write(oldest - first, earlier.read(oldest, end))
        gaps = [*earlier.gaps, (earlier.count, first)] if first > earlier.count else earlier.gaps
        self.oldest = oldest - first
        self.gaps = tuple((start - first, stop - first) for start, stop in gaps if stop > oldest)

    def note_bridge(self, record: Any, size: int) -> None:
        """The next samples, so many, are made up."""
        count, oldest = int(record["count"]), int(record["count"] - record["ring_size"])
        self.gaps = (*(gap for gap in self.gaps[-_MOST_GAPS:] if gap[1] > oldest), (count, count + size))

    def configure(self, record: Any, rules: Records, inventory: Inventory, time_ns: int) -> None:
        sensor = inventory.response(self.name, time_ns)
        if sensor is None or not sensor.sensitivity or sensor.units not in ("M/S", "M/S**2"):
            code = self.name.rpartition(".")[2].upper()
            self.sensor, gain = None, 0.0
            is_accelerometer = len(code) == 3 and code[1] in _ACCELEROMETER_CODES
        else:
            self.sensor, gain, is_accelerometer = sensor, 1 / abs(sensor.sensitivity), sensor.units != "M/S"
        self.rules, limits = rules, rules[0]
        kind = "accelerometer" if is_accelerometer else "seismometer"
        growth_weight = GROWTH_WEIGHT[kind] if limits["method"] == state.BANDS else 0.0
        pga_m_s2 = float(limits["alarm_pga_m_s2"])
        self.component.thresholds = Thresholds(gain, pga_m_s2, float(limits["alarm_score"]), growth_weight)
        record["rules_address"], record["motion_gain"] = rules.ctypes.data, gain
        record["acceleration_lane"] = 0 if is_accelerometer else motion.DERIVATIVE
        record["most_noise"] = pga_m_s2 / gain if gain else np.inf

    def is_warming_up(self, record: Any) -> bool:
        if self.design is None or self.rules is None:
            return False
        return bool(record["tick"] - record["first_tick"] < self.rules["warm_up_ticks"][0])

    @staticmethod
    def _fit(record: Any) -> Fit:
        return record["dimension"], record["fit_error"], record["intercept"]

    def raise_trigger(self, record: Any, profile: str) -> Trigger:
        onset_ns, onset_count = int(record["onset_ns"]), int(record["onset_count"])
        rate_hz, onset = float(record["rate_hz"]), from_ns(onset_ns)
        is_sharp = onset_count - max(int(record["resumed_count"]), 0) > BLUNT_S * rate_hz
        trigger = Trigger(
            id=channel_message_id("trigger", self.name, onset),
            channel=self.name,
            onset=onset,
            detected_at=from_ns(record["newest_ns"]),
            profile=profile,
            basis="onset" if is_sharp else "shaking",
            **fit_fields(self._fit(record), record["score"]),
        )
        self.onset, self.meter = Onset(trigger.id, onset_ns, is_sharp), None
        self.component.trigger(int(record["seconds"]), onset_ns)
        record["amplitude_due_count"] = 0
        if self.sensor is not None:
            self.meter = AmplitudeMeter(trigger, onset_count, rate_hz, self.sensor)
        return trigger

    def _is_earthquake(self, record: Any, check: Check, *, from_onset: bool) -> bool:
        assert self.rules is not None
        limits = self.component.thresholds
        if not self.rules[0]["second_check"]:
            return True
        low_m_s2 = record["recent_motion"][record["acceleration_lane"] + motion.LOW] * limits.gain
        is_buzz = low_m_s2 < limits.alarm_pga_m_s2 and record["alarm_score"] < limits.alarm_score
        return check(from_onset) >= least_log_odds(
            is_accelerometer=not record["acceleration_lane"],
            after_gap=from_onset and self.onset is not None and not self.onset.is_sharp,
            age_s=_trigger_age_s(record) if from_onset else math.inf,
            is_buzz=bool(limits.gain and is_buzz),
        )

    def claim(self, record: Any, check: Check) -> Claim | None:
        """The trigger is strong enough for an alarm. Unless it makes a case, say when to look again."""
        component, peak = self.component, float(record["trigger_peak"][record["acceleration_lane"]])
        bar = component.onset_bar
        if peak < bar and component.steady_peak:
            record["look_peak"] = bar
            return None
        if not self._is_earthquake(record, check, from_onset=True):
            again_s = look_again_s(_trigger_age_s(record))
            record["look_tick"] = record["tick"] + round(again_s * state.TICKS_PER_S)
            return None
        excess = component.excess(peak, bar)
        record["look_tick"], record["look_peak"] = (_NEVER, 0.0) if excess >= 1 else (0, bar * 1.001)
        record["report_until"], record["idle_triggers"] = record["seconds"] + REPORT_TAIL_S, 0.0
        pga_m_s2 = peak * component.thresholds.gain or None
        score, time_ns = float(record["alarm_score"]), int(record["newest_ns"])
        return Claim(self.name, time_ns, self.onset, self._fit(record), score, pga_m_s2, excess)

    def second(self, record: Any, measured: Measured, check: Check) -> tuple[Second, str | None]:
        """The second that has ended, and what is wrong with the channel, if anything."""
        time_ns = measured.tick // state.TICKS_PER_S * NS_PER_S
        if measured.calibrating:
            self.component.forget()
            nothing = Second(self.name, time_ns, None, None, False, 0.0, False, False, False, None)
            record["report_until"] = measured.number + 1
            return nothing, "its records are marked as a calibration"
        second = self.component.second(
            measured, time_ns, self.onset, lambda: self._is_earthquake(record, check, from_onset=False)
        )
        if (
            second.claim and not measured.triggered_now
        ):  # no later trigger may place its onset before this one
            began_count = record["count"] - round(LASTING_S * float(record["rate_hz"]))
            record["onset_count"] = max(record["onset_count"], began_count)
        if second.claim:
            record["idle_triggers"] = 0.0
        if second.holds or self.component.steady_peak:
            record["report_until"] = measured.number + REPORT_TAIL_S
        return second, "a steady signal, as from a machine or a fault" if self.component.steady_peak else None

    def amplitudes(self, record: Any) -> list[Amplitude]:
        if self.meter is None:
            return []
        clipped = bool(record["clipped_tick"] >= max(record["trigger_tick"], state.LONG_AGO // 2))
        measured = self.meter.measure(self._ring(record), from_ns(record["newest_ns"]), clipped)
        record["amplitude_due_count"] = self.meter.due_count
        return measured

    def _ring(self, record: Any) -> Ring:
        assert self.memory is not None
        values = self.memory[-4 * int(record["ring_size"]) :].view(np.float32)
        count = int(record["count"])
        if self.gaps and self.gaps[-1][1] < count - len(values):
            self.gaps = ()
        return Ring(values, count, float(record["reference"]), self.oldest, self.gaps)

    def waveform(self, record: Any, start_ns: int, end_ns: int) -> Waveform | None:
        newest, newest_ns = int(record["count"]) - 1, int(record["newest_ns"])
        rate_hz = float(record["rate_hz"])
        first = newest + math.ceil((start_ns - SLACK_NS - newest_ns) * rate_hz / NS_PER_S)
        last = newest + math.floor((end_ns + SLACK_NS - newest_ns) * rate_hz / NS_PER_S)
        first, last = max(first, newest + 1 - int(record["ring_size"]), 0), min(last, newest)
        if self.memory is None or last < first:
            return None
        first_ns = newest_ns - round((newest - first) * NS_PER_S / rate_hz)
        return Waveform(first_ns, rate_hz, self._ring(record).read(first, last + 1))

    def view(self, record: Any) -> View | None:
        if self.design is None or self.rules is None or self.memory is None:
            return None
        design, newest = self.design, int(record["tick"]) // state.TICKS_PER_S
        oldest = max(newest - state.VIEW_SECONDS + 1, int(record["first_tick"]) // state.TICKS_PER_S)
        seconds = np.arange(oldest, newest + 1)
        dimension, fit_error, score = record["trend"][seconds % state.VIEW_SECONDS].astype(np.float64).T
        offset = record["series_address"] - self.memory.ctypes.data
        series = np.frombuffer(self.memory, np.float64, design.series_rows * LANES, offset)
        rows = np.arange(record["summed"] - design.window, record["summed"]) % design.series_rows
        lengths = curve_lengths(series[rows * LANES + state.WIDE], design.shape.kmax)
        log_lag = np.log10(np.arange(1, design.shape.kmax + 1))
        log_length = np.log10(np.where(lengths > 0, lengths, np.nan))
        slope = log_length @ design.lags[1:] / (design.lags[1:] @ design.lags[1:])
        return View(
            seconds * NS_PER_S,
            dimension,
            fit_error,
            score,
            float(self.rules["trigger_score"][0]),
            float(self.rules["release_score"][0]),
            float(self.rules["alarm_score"][0]),
            log_lag,
            log_length,
            log_length.mean() + slope * design.lags[1:],
        )
