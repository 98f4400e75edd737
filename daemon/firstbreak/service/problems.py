"""What is wrong with the daemon at present, in words for its operator. The one definition of ready.

The daemon is ready while no problem is `unready`, that is, while all three of these hold:

    some channel could have triggered within `ingest.stale_after_s`, and does not keep losing data
    that channel's data is dated within `delivery.late_after_s` of this computer's clock
    the daemon's own heartbeat comes back through the broker

`/readyz`, the page, the metrics, the heartbeat and the dead-man ping all ask here.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

from firstbreak.basics.errors import Problem
from firstbreak.basics.lists import some
from firstbreak.delivery.journal import Journal
from firstbreak.delivery.mqtt import MqttLink
from firstbreak.delivery.outbox import Outbox
from firstbreak.detection.readings import Health, Snapshot
from firstbreak.ingest.faults import Fault
from firstbreak.service.analysis import Analysis
from firstbreak.service.gaps import Gaps
from firstbreak.service.intake import Intake
from firstbreak.service.listening import Listening
from firstbreak.service.plausibility import (
    AHEAD_S,
    MOST_NAMED,
    Plausibility,
    is_plausible_noise,
    noise_problems,
    replay_speed,
)
from firstbreak.settings import Settings

REMEMBERED_S = 3600.0
LONGEST_START_S = 30.0
REVIEW_EVERY_S = 10.0
_NONE_WARM = "no channel has warmed up yet"


class Monitor:
    def __init__(
        self,
        settings: Settings,
        plausibility: Plausibility,
        intake: Intake,
        analysis: Analysis,
        journal: Journal,
        outbox: Outbox,
        mqtt: MqttLink,
    ) -> None:
        self.notices: dict[str, str] = {}
        """Lasting problems, by code."""
        self.other_parts: list[Callable[[], list[Problem]]] = []
        """Each gives the problems of one part."""
        self.listening = Listening(settings.ingest.stale_after_s)
        self._gaps = Gaps(intake.timeline.tracks)
        self._lost_shares: dict[str, float] = {}
        intake.backlog.gap_listeners.append(self._gaps.note)
        intake.readers.append(self._gaps.take_batch)
        self._intake, self._analysis = intake, analysis
        self._journal, self._outbox, self._mqtt = journal, outbox, mqtt
        self._started_s, self._has_been_ready = time.monotonic(), False
        self._why_none_listens = _NONE_WARM
        self._of_channels: list[Problem] = []
        self._glitching: list[str] = []
        """The channels that listen, if every one of them is glitching."""
        self.reconfigure(settings, plausibility)

    def reconfigure(self, settings: Settings, plausibility: Plausibility) -> None:
        self._settings, self._plausibility = settings, plausibility
        self.listening.expect(plausibility.expected_stations)
        warm_up_s = settings.detection.tuning()["warm_up_s"]
        self._start_s = max(min(settings.ingest.stale_after_s, LONGEST_START_S), 1.25 * warm_up_s)
        self._reconfigured, self._review_at_s = True, 0.0
        self._plausible_slots = np.zeros(0, bool)

    def problems(self) -> list[Problem]:
        """Those that make the daemon unready come first."""
        problems = sorted(self._find(), key=lambda problem: not problem.unready)
        self._has_been_ready |= not (problems and problems[0].unready)
        return problems

    @property
    def starting(self) -> bool:
        """Whether it is too soon to complain that the daemon is not ready."""
        if self._has_been_ready or not self._is_young:
            return False
        return bool(self._intake.links()) or self._settings.role_in_force == "associate"

    @property
    def missing_stations(self) -> list[str]:
        return [] if self._is_young else self.listening.missing()

    @property
    def replay_speeds(self) -> list[float]:
        return [speed for link in self._intake.links() if (speed := replay_speed(link.banner))]

    def look_at_channels(self, snapshot: Snapshot) -> None:
        """Call it each second."""
        unable = (snapshot.state == Health.SET_ASIDE) | (snapshot.state == Health.FLAT)
        if self._reconfigured:  # what a channel could do under the old settings says nothing
            unable |= snapshot.state == Health.WARMING_UP
            self._reconfigured = False
        self._lost_shares = self._gaps.lost_shares()
        unable[[self._intake.timeline.tracks[name].slot for name in self._lost_shares]] = True
        coverage = self._analysis.detector.coverage()
        self.listening.hear("", coverage, unable)
        for node, of_shard in self._analysis.shard_coverage.items():
            self.listening.hear(node, of_shard)
        if not len(self.listening.delays_s()):
            self._why_none_listens = self._explain(snapshot)
        slots = np.flatnonzero(self.listening.listens(""))
        is_all = (snapshot.state[slots] == Health.GLITCHING).all()
        self._glitching = [snapshot.channels[slot] for slot in slots.tolist()] if is_all else []
        if time.monotonic() >= self._review_at_s and not self._is_young:
            self._review_at_s = time.monotonic() + REVIEW_EVERY_S
            time_ns = self._analysis.clock.now_ns() or time.time_ns()
            self._of_channels = self._plausibility.of_channels(self.listening.channels(), time_ns)
            if coverage.noise_m_s2 is not None:
                self._review_noise(snapshot, np.where(unable, np.nan, coverage.noise_m_s2))

    @property
    def _is_young(self) -> bool:
        return time.monotonic() - self._started_s < self._start_s

    def _review_noise(self, snapshot: Snapshot, noise_m_s2: np.ndarray) -> None:
        """Noise that has once been plausible vouches for a sensitivity, whatever shakes the ground later."""
        plausible = np.pad(self._plausible_slots, (0, len(noise_m_s2) - len(self._plausible_slots)))
        doubtful = {}
        for slot in np.flatnonzero(~plausible & (noise_m_s2 > 0)).tolist():
            name, noise = snapshot.channels[slot], float(noise_m_s2[slot])
            plausible[slot] = is_plausible_noise(name, noise)
            doubtful[name] = noise
        self._plausible_slots = plausible
        self._of_channels += noise_problems(doubtful)

    def _find(self) -> Iterator[Problem]:
        yield from self._of_data()
        yield from self._mqtt.problems()
        yield from self._plausibility.problems
        yield from self._of_channels
        yield from self._of_links()
        yield from self._of_journal()
        for name, queue in self._outbox.queues.items():
            if queue.error and name != "mqtt":
                yield Problem("output", f"{name} fails: {queue.error}")
        if self._intake.faults.counts[Fault.TOO_MANY_CHANNELS]:
            text = "Channels are being left out. Raise ingest.max_channels, or shard."
            yield Problem("too_many_channels", text)
        yield from self._of_association()
        for problems in self.other_parts:
            yield from problems()
        for code, text in self.notices.items():
            yield Problem(code, text)

    def _of_data(self) -> Iterator[Problem]:
        heard_s, delays_s = self._analysis.heard_s, self.listening.delays_s()
        if heard_s is None or time.monotonic() - heard_s > self._settings.ingest.stale_after_s:
            yield Problem("no_data", self._why_no_data(), unready=True)
            return
        if not len(delays_s):
            text = f"Data arrives, but no channel is fit to trigger: {self._why_none_listens}."
            yield Problem("no_channel_listens", text, unready=True)
            return
        if delays_s.min() < 0 and any(speed > 1 for speed in self.replay_speeds):  # it outruns any clock
            delays_s = delays_s.clip(0.0, None)
        limit_s = self._settings.delivery.late_after_s
        unready = not (np.abs(delays_s) <= limit_s).any()
        if len(late := delays_s[delays_s > limit_s]):
            text = (
                f"Data of {len(late)} of {len(delays_s)} channels arrives {_span(np.median(late))} old, so "
                "their alarms go out as late. Unless it is a backlog, check this computer's clock and the "
                "stations' clocks. A replay needs `--now`."
            )
            yield Problem("data_late", text, unready)
        if len(ahead := -delays_s[delays_s < -min(AHEAD_S, limit_s)]):
            text = (
                f"Data of {len(ahead)} of {len(delays_s)} channels is dated {_span(np.median(ahead))} ahead "
                "of this computer's clock, so countdowns are wrong, and old data can pass for live. "
                "Check this computer's clock and the stations' clocks."
            )
            yield Problem("data_ahead", text, unready)
        if self._lost_shares:
            losses = [f"{name} ({share:.0%})" for name, share in self._lost_shares.items()]
            yield Problem(
                "gaps", f"Data keeps being lost in gaps: {some(losses, MOST_NAMED)}. Check the link."
            )
        if self._glitching:
            text = (
                "Every channel that listens is glitching, so an earthquake may be missed: "
                f"{some(self._glitching, MOST_NAMED)}. Check the sensor, its cable and its power."
            )
            yield Problem("channels_glitching", text)
        if missing := self.missing_stations:
            text = (
                f"{len(missing)} of {len(self.listening.expected)} stations are missing, with no channel "
                f"that listens: {some(missing, 2 * MOST_NAMED)}."
            )
            yield Problem("stations_missing", text)

    def _of_links(self) -> Iterator[Problem]:
        for link in self._intake.links():
            if link.state in ("down", "partial"):
                yield Problem("link_down", f"{link.server}: {link.last_error}. {link.advice or ''}".strip())
            if link.refused:
                yield Problem("stations_refused", f"{link.server} refuses {some(link.refused, MOST_NAMED)}.")
            if link.silent:
                yield Problem("stations_silent", f"{link.server} sends no {some(link.silent, MOST_NAMED)}.")

    def _of_journal(self) -> Iterator[Problem]:
        journal = self._journal
        if journal.error:
            yield Problem("journal", f"The journal cannot be written: {journal.error}. Alarms still go out.")
        if journal.damaged:
            text = f"The journal was damaged, and is kept as {journal.damaged.name}."
            yield Problem("journal_damaged", text)
        if journal.dropped_writes:
            text = "The journal lacks messages from while it could not be written."
            yield Problem("journal_incomplete", text)

    def _of_association(self) -> Iterator[Problem]:
        if (association := self._analysis.association) is None:
            return
        if cause := association.why_deaf:
            text = f"Association {cause}, so no event or warning goes out. Stations' alarms still do."
            yield Problem("association", text, unready=True)
        elif association.failed_at_s and time.monotonic() - association.failed_at_s < REMEMBERED_S:
            text = "Association failed within the last hour and began afresh. See the log."
            yield Problem("association", text)
        shed_at_s = association.queue.shed_at_s
        if shed_at_s and time.monotonic() - shed_at_s < REMEMBERED_S:
            text = (
                "Association fell behind within the last hour, and left out some refinements so that no "
                "warning had to wait. Give the daemon more processor time, or shard."
            )
            yield Problem("association_behind", text)
        if suspects := association.suspects():
            details = some([f"{one.station} ({one.detail.rstrip('.')})" for one in suspects], MOST_NAMED)
            yield Problem("stations_suspect", f"Not trusted in events: {details}.")

    def _why_no_data(self) -> str:
        if self._settings.role_in_force == "associate":
            return "No shard is heard. Start `firstbreak run --shard I/N` with the same broker."
        links = self._intake.links()
        if not links:
            return (
                "No source is set. Give --seedlink HOST:PORT or --datacast HOST:PORT, "
                "or try `firstbreak demo`."
            )
        if any(link.connected for link in links):
            return "Connected, but no new data arrives. `firstbreak check` shows which streams deliver."
        return "No source is connected. `firstbreak check` tests each one."

    def _explain(self, snapshot: Snapshot) -> str:
        """What keeps each of the first few channels from listening."""
        tracks, parts = self._intake.timeline.tracks, []
        for slot in np.argsort(snapshot.state == Health.SET_ASIDE, kind="stable")[:MOST_NAMED].tolist():
            name, state = snapshot.channels[slot], Health(snapshot.state[slot])
            if state == Health.SET_ASIDE:
                parts.append(f"{name} is set aside ({snapshot.reasons.get(slot)})")
            elif time.monotonic() - tracks[name].arrived_s > self._settings.ingest.stale_after_s:
                parts.append(f"{name} has stopped")
            elif name in self._lost_shares:
                parts.append(f"{name} loses {self._lost_shares[name]:.0%} of its data in gaps")
            else:
                gaps = f" after {tracks[name].gaps} gaps" if tracks[name].gaps > 1 else ""
                parts.append(f"{name} is {state.label.replace('_', ' ')}{gaps}")
        if others := len(snapshot.channels) - len(parts):
            parts.append(f"and {others} more")
        is_associator = self._settings.role_in_force == "associate"
        return ", ".join(parts) or ("no shard has one that listens" if is_associator else _NONE_WARM)


def _span(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.0f} {unit}"
    return f"{seconds:.0f} s"
