"""Batches of samples in; triggers, alarms, shaking, clears and amplitudes out."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstbreak.basics.times import NS_PER_S
from firstbreak.detection import amplitudes
from firstbreak.detection.channel import Channel, Start
from firstbreak.detection.checkpoint import Checkpoint, absolute, relative
from firstbreak.detection.component import Measured
from firstbreak.detection.evidence import Coverage, Observation
from firstbreak.detection.health import health
from firstbreak.detection.plans import (
    MOST_RATE_HZ,
    Records,
    Shape,
    design_for,
    fitted_network,
    reason_to_set_aside,
    rules_for,
)
from firstbreak.detection.readings import Health, Snapshot, View, Waveform
from firstbreak.detection.second_check import SecondCheck, fitted_check
from firstbreak.detection.settings import DetectionSettings
from firstbreak.detection.station import MOST_LAG_S, SILENT_S, Progress, Station
from firstbreak.ingest.batch import Batch, Join
from firstbreak.ingest.packet import station_of
from firstbreak.inventory.sensors import Inventory
from firstbreak.messages import Alarm, Clear
from firstbreak_kernels import motion, state
from firstbreak_kernels.onset import scratch_size
from firstbreak_kernels.stream import advance

__all__ = ["Detector", "Health", "Snapshot", "View", "Waveform"]

_TAPE_HOPS = 16384
_LEAD_IN_S = 30
_JUDGED_ALREADY = ("seconds", "noise", "noise_seconds", "triggers", "idle_triggers")


class Detector:
    """Watches every channel that it is fed. Not for use from two threads at once.

    `on_hops`, if given, is handed the figures of every hop as `state.HOP` records, which it must copy
    to keep. `on_level` is handed a slot, its last trigger's tick, and how near lasting shaking has come
    to an alarm. `network` and `second_check` replace the fitted ones, for training.
    """

    def __init__(
        self,
        settings: DetectionSettings,
        inventory: Inventory,
        *,
        on_hops: Callable[[Records], None] | None = None,
        on_level: Callable[[int, int, float], None] | None = None,
        network: Records | None = None,
        second_check: SecondCheck | None = None,
    ) -> None:
        self._settings, self._inventory, self._on_hops = settings, inventory, on_hops
        self._on_level, self._second_check = on_level, second_check or fitted_check()
        self._network = fitted_network() if network is None else network
        self._names: list[str] = []
        self._slots: dict[str, int] = {}
        self._channels: list[Channel] = []
        self._reasons: dict[int, str] = {}
        self._tunings: dict[tuple[int, ...], tuple[dict[str, Any], Records]] = {}
        self._stations: dict[str, Station] = {}
        self._station_at: list[Station] = []
        self._busy: set[Station] = set()
        self._doubting: set[Station] = set()
        self._use_table(np.zeros(0, state.CHANNEL))
        self._scratch = np.zeros(scratch_size(1.01 * MOST_RATE_HZ))
        self._tape = np.zeros(_TAPE_HOPS if on_hops else 0, state.HOP)
        run = np.zeros(1, state.RUN)
        self._run, self._run_address = run[0], run.ctypes.data
        self._second_report, self._packet = run["second"], run["packet"]
        self._run["sample"], self._run["scratch_address"] = -1, self._scratch.ctypes.data
        self._run["tape_address"], self._run["tape_size"] = self._tape.ctypes.data, len(self._tape)

    def warm_up(self) -> None:
        """Load or compile the kernels, so that the first packet does not wait for that."""
        none = np.zeros(0, np.int64)
        advance(self._run_address, none, none, none, np.zeros(0, np.bool_), none, np.zeros(0))
        self._second_check.warm_up()
        amplitudes.warm_up()

    def feed(self, batch: Batch) -> list[Observation]:
        """Take a batch, and return what was decided in it, in order of data time."""
        if len(batch.channels) > len(self._names):
            self._add_channels(batch.channels)
        samples = np.ascontiguousarray(batch.samples, np.float64)
        observations: list[Observation] = []
        try:
            while stop := advance(
                self._run_address,
                batch.slot,
                batch.join,
                batch.start_ns,
                batch.calibrating,
                batch.offset,
                samples,
            ):
                self._attend(stop, batch, observations)
        except BaseException:
            self._run["packet"], self._run["sample"] = 0, -1  # the next batch must start at its beginning
            raise
        if self._on_hops:
            self._play_tape()
        if self._busy:
            heard = dict.fromkeys(map(self._station_at.__getitem__, batch.slot.tolist()))
            for station in filter(self._busy.__contains__, heard):
                observations += station.advance(self._settings.profile)
                if not station.is_busy:
                    self._busy.remove(station)
        return _in_order(observations)

    def notice_silence(self, silent_s: Callable[[str, int], float]) -> list[Observation]:
        """Stop waiting for stations that send nothing, and end their alarms.

        `silent_s` takes a channel and its newest sample's time, and says how long it has sent nothing.
        """
        observations: list[Observation] = []
        for station in list(self._busy):
            least_s = math.inf
            for name, member in station.members.items():
                packet_ns, newest_ns, _, _ = member.progress()
                # A record that takes long to fill is no silence.
                filling_s = min((newest_ns - packet_ns) / NS_PER_S, SILENT_S)
                if (least_s := min(least_s, silent_s(name, newest_ns) - filling_s)) <= 2 * MOST_LAG_S:
                    break
            if least_s > SILENT_S:
                observations += station.fall_silent(self._settings.profile)
            elif least_s > 2 * MOST_LAG_S:
                observations += station.flush(self._settings.profile)
            if not station.is_busy:
                self._busy.remove(station)
        return _in_order(observations)

    def finish(self) -> list[Observation]:
        """The data has ended."""
        return self.notice_silence(lambda *_: math.inf)

    def reconfigure(self, settings: DetectionSettings, inventory: Inventory | None = None) -> None:
        """Take new settings. A channel whose filters change warms up on its ring, at its next packet."""
        self._settings, self._tunings = settings, {}
        self._inventory = self._inventory if inventory is None else inventory
        for slot, channel in enumerate(self._channels):
            record = self._table[slot]
            if record["started"]:
                shape, rules, reason = self._plan(channel.name, record["newest_ns"], record["rate_hz"])
                channel.configure(record, rules, self._inventory, record["newest_ns"])
                before = self._reasons.get(slot) if channel.design is None else channel.design.shape
                if (reason or shape) != before:
                    record["started"] = 0

    def coverage(self) -> Coverage:
        table = self._table[: len(self._names)]
        return Coverage(
            self._names, table["since_ns"].copy(), table["until_ns"].copy(), self._noise_m_s2(table)
        )

    def snapshot(self) -> Snapshot:
        table = self._table[: len(self._names)]
        unknown = np.where(table["listening"], 1.0, np.nan)
        states, in_alarm = health(table), np.zeros(len(table), np.bool_)
        faults: dict[int, str] = {}
        in_alarm[[self._slots[name] for station in self._busy for name in station.alarm.channels]] = True
        for station in list(self._doubting):
            if found := station.faults():
                faults |= {self._slots[name]: reason for name, reason in found.items()}
            elif station not in self._busy:
                self._doubting.remove(station)
        states[[slot for slot in faults if states[slot] in (Health.OK, Health.CHATTERING)]] = Health.GLITCHING
        return Snapshot(
            channels=self._names.copy(),
            state=states,
            reasons=self._reasons.copy(),
            dimension=table["dimension"] * unknown,
            fit_error=table["fit_error"] * unknown,
            score=table["score"] * unknown,
            triggered=table["triggered"] != 0,
            in_alarm=in_alarm,
            newest_ns=table["newest_ns"].copy(),
            faults=faults,
            noise_m_s2=self._noise_m_s2(table),
        )

    def is_warming_up(self, channel: str) -> bool:
        return self._channels[slot := self._slots[channel]].is_warming_up(self._table[slot])

    def waveform(self, channel: str, start_ns: int, end_ns: int) -> Waveform | None:
        """The samples from `start_ns` to `end_ns` that are still in the ring. None if there are none."""
        slot = self._slots.get(channel)
        if slot is None or self._channels[slot].design is None:
            return None
        return self._channels[slot].waveform(self._table[slot], int(start_ns), int(end_ns))

    def view(self, channel: str) -> View | None:
        """None for a channel that is unknown or set aside."""
        slot = self._slots.get(channel)
        return None if slot is None else self._channels[slot].view(self._table[slot])

    def checkpoint(self, keeps: Callable[[str], bool]) -> Checkpoint:
        """Of the channels that it `keeps`, and of all whose station is busy. Feed this detector no more."""
        slots = []
        for slot, (name, station) in enumerate(zip(self._names, self._station_at, strict=True)):
            if keeps(name) or station in self._busy:
                slots.append(slot)
            else:
                station.members.pop(name, None)
        channels = [self._channels[slot] for slot in slots]
        return Checkpoint(
            relative(self._table[slots], channels),
            channels,
            {self._station_at[slot].name: self._station_at[slot] for slot in slots},
            {self._names[slot]: reason for slot, reason in self._reasons.items()},
            [station.name for station in self._doubting],
        )

    def take_up(self, saved: Checkpoint) -> None:
        """Go on where a detector with the same settings and inventory stopped. Call it before any `feed`."""
        self._stations = saved.stations
        self._add_channels([channel.name for channel in saved.channels])
        self._channels = saved.channels
        self._table[: len(saved.table)] = absolute(saved.table, saved.channels)
        for slot, (name, station) in enumerate(zip(self._names, self._station_at, strict=True)):
            if name in station.members:
                station.members[name].progress = partial(self._progress, slot)
            if name in saved.reasons:
                self._reasons[slot] = saved.reasons[name]
        self._busy = {station for station in self._stations.values() if station.is_busy}
        self._doubting = {self._stations[name] for name in saved.doubting if name in self._stations}
        self.reconfigure(self._settings)

    def _add_channels(self, names: Sequence[str]) -> None:
        known, count = len(self._names), len(names)
        if count > len(self._table):
            table = np.zeros(count + count // 4 + 16, state.CHANNEL)
            table[:known] = self._table[:known]
            self._use_table(table)
            self._run["table_address"] = table.ctypes.data
        for slot in range(known, count):
            name = names[slot]
            self._names.append(name)
            self._slots[name] = slot
            self._channels.append(Channel(name))
            code = station_of(name)
            self._station_at.append(
                self._stations.get(code) or self._stations.setdefault(code, Station(code))
            )

    def _use_table(self, table: Records) -> None:
        self._table, self._table_address = table, table.ctypes.data
        self._progress_table = table[["packet_ns", "newest_ns", "since_ns", "until_ns"]]

    def _progress(self, slot: int) -> Progress:
        return Progress(*self._progress_table.item(slot))

    def _noise_m_s2(self, table: Records) -> NDArray[np.float64]:
        known = (table["motion_gain"] != 0) & (table["noise_seconds"] > 0)
        usual = np.where(
            table["acceleration_lane"], table["noise"][:, motion.DERIVATIVE], table["noise"][:, 0]
        )
        return np.where(known, usual * table["motion_gain"], np.nan)

    def _plan(self, name: str, time_ns: int, rate_hz: float) -> tuple[Shape, Records, str | None]:
        matching, profile = self._settings.matching(name), self._settings.profile
        if matching not in self._tunings:
            tuning = self._settings.tuning(matching)
            self._tunings[matching] = tuning, rules_for(profile, tuning, self._network)
        tuning, rules = self._tunings[matching]
        shape, sensor = Shape.of(profile, tuning, rate_hz), self._inventory.response(name, time_ns)
        return shape, rules, reason_to_set_aside(name, sensor, shape, tuning["enabled"])

    def _attend(self, stop: int, batch: Batch, observations: list[Observation]) -> None:
        packet = self._packet.item(0)
        slot = batch.slot.item(packet)
        channel, record, station = self._channels[slot], self._table[slot], self._station_at[slot]
        profile = self._settings.profile
        check = partial(self._second_check.log_odds, self._table_address + slot * state.CHANNEL.itemsize)
        if stop & state.RESTART:
            observations += self._restart(slot, batch, packet)
        if stop & state.GAP:
            channel.note_bridge(record, batch.offset.item(packet + 1) - batch.offset.item(packet))
        if stop & (state.RESTART | state.GAP):
            self._run["sample"] = 0
        if stop & state.TRIGGER:
            assert channel.rules is not None
            if self._inventory:
                channel.configure(record, channel.rules, self._inventory, record["onset_ns"])
            observations.append(channel.raise_trigger(record, profile))
        if stop & state.SECOND:
            second, fault = channel.second(record, Measured(*self._second_report.item(0)), check)
            station.second(second, fault)
            self._busy.add(station)
            if fault or second.stirred:
                self._doubting.add(station)
            if self._on_level and channel.component.level:
                self._on_level(slot, int(record["trigger_tick"]), channel.component.level)
        if stop & state.STRONG and (claim := channel.claim(record, check)):
            station.claim(claim)
            if channel.meter is not None and station.believes(claim):
                channel.meter.is_alarming = True
            self._busy.add(station)
        if stop & (state.TRIGGER | state.AMPLITUDE):
            observations += channel.amplitudes(record)
        if stop & state.TAPE_FULL:
            self._play_tape()

    def _restart(self, slot: int, batch: Batch, packet: int) -> list[Observation]:
        channel, record, station = self._channels[slot], self._table[slot], self._station_at[slot]
        start_ns, rate_hz = int(batch.start_ns[packet]), float(batch.rate_hz[packet])
        observations = self._break_off(station, channel.name, start_ns, int(record["newest_ns"]))
        shape, rules, reason = self._plan(channel.name, start_ns, rate_hz)
        lead_in = None
        if batch.join[packet] != Join.RESTART and channel.design is not None and not reason:
            lead_in = channel.waveform(record, start_ns - _LEAD_IN_S * NS_PER_S, start_ns)
        first = batch.samples[batch.offset[packet]] if lead_in is None else lead_in.samples[0]
        onset, was_triggered, since_ns = channel.onset, record["triggered"], record["since_ns"]
        design = None if reason else design_for(shape)
        start = Start(lead_in.start_ns if lead_in else start_ns, first, is_replay=lead_in is not None)
        channel.restart(self._table, slot, design, start, rate_hz)
        channel.configure(record, rules, self._inventory, start_ns)
        if lead_in is not None:
            self._warm_up_on(slot, lead_in, was_triggered)
            channel.onset, record["since_ns"] = onset, since_ns or record["since_ns"]
        if reason:
            self._reasons[slot] = reason
            if channel.name in station.members:
                observations += station.remove(channel.name, self._settings.profile)
        else:
            self._reasons.pop(slot, None)
            station.add(channel.name, rate_hz, partial(self._progress, slot))
        return observations

    def _break_off(self, station: Station, channel: str, start_ns: int, newest_ns: int) -> list[Observation]:
        """What a break in one channel means for its station."""
        if channel not in station.members:
            return []
        if start_ns <= newest_ns:
            observations = station.flush(self._settings.profile)
            station.alarm.step_back(channel, newest_ns - start_ns)
            return observations
        silent_since_ns = start_ns - SILENT_S * NS_PER_S
        if all(member.progress().newest_ns < silent_since_ns for member in station.members.values()):
            return station.fall_silent(self._settings.profile)
        return []

    def _warm_up_on(self, slot: int, lead_in: Waveform, was_triggered: bool) -> None:
        """Run samples that have been judged already through new filters, and report nothing of them."""
        record, run = self._table[slot], np.zeros(1, state.RUN)
        kept = {name: record[name].copy() for name in _JUDGED_ALREADY}
        run["table_address"], run["scratch_address"] = self._table.ctypes.data, self._scratch.ctypes.data
        slots, joins, starts_ns = (np.array([value], np.int64) for value in (slot, 0, lead_in.start_ns))
        ends = np.array([0, len(lead_in.samples)], np.int64)
        while advance(run.ctypes.data, slots, joins, starts_ns, np.zeros(1, np.bool_), ends, lead_in.samples):
            pass
        for name, value in kept.items():
            record[name] = value
        record["triggered"] = record["triggered"] and was_triggered

    def _play_tape(self) -> None:
        if self._on_hops and self._run["tape_used"]:
            self._on_hops(self._tape[: self._run["tape_used"]])
            self._run["tape_used"] = 0


def _in_order(observations: list[Observation]) -> list[Observation]:
    """By data time, but a station's alarms and clears stay in the order in which they were decided."""
    if len(observations) < 2:
        return observations
    latest: dict[str, datetime] = {}

    def place(observation: Observation) -> datetime:
        time = observation.detected_at
        if isinstance(observation, Alarm | Clear):
            station = station_of(observation.channel)
            time = latest[station] = max(time, latest.get(station, time))
        return time

    return sorted(observations, key=place)
