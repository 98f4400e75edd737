"""The daemon's second half: channels → detector → associator → outbox."""

import logging
import time
from collections.abc import Coroutine, Sequence
from itertools import count
from typing import Any

import numpy as np

from firstbreak.basics.times import NS_PER_S
from firstbreak.delivery.entry import Entry, last_s_arrival_ns
from firstbreak.delivery.journal import Journal
from firstbreak.delivery.mqtt import MqttLink
from firstbreak.delivery.outbox import Outbox
from firstbreak.detection.checkpoint import Checkpoint
from firstbreak.detection.detector import Detector, Health, Snapshot
from firstbreak.detection.evidence import Coverage, Observation, Unpublished
from firstbreak.detection.station import SILENT_S
from firstbreak.ingest.batch import Batch
from firstbreak.ingest.packet import station_of
from firstbreak.ingest.timeline import Timeline
from firstbreak.inventory.sensors import Inventory
from firstbreak.messages import Event, Message, Shaking
from firstbreak.service.association import Association
from firstbreak.service.capture import Capture
from firstbreak.service.data_clock import DataClock
from firstbreak.service.resume import STATE_NAME, Resume
from firstbreak.service.shards import CoverageReport, parse_evidence
from firstbreak.service.thinning import Thinning
from firstbreak.settings import Settings

log = logging.getLogger(__name__)

SURVEY_AT_MOST_EVERY_S = 0.05
LONGEST_SHAKING_NS = 300 * NS_PER_S
"""After the S wave, far from a great earthquake."""


class Analysis:
    def __init__(
        self,
        settings: Settings,
        inventory: Inventory,
        timeline: Timeline,
        resume: Resume,
        journal: Journal,
        outbox: Outbox,
        mqtt: MqttLink,
    ) -> None:
        self.heard_s: float | None = None
        """When new samples last came in or, for an associator, news of them."""
        self.shard_coverage: dict[str, Coverage] = {}
        """For an associator: each shard's latest report, by its node."""
        self.detector = Detector(settings.detection, inventory)
        self.clock = DataClock()
        self.association: Association | None = None
        if settings.role_in_force != "detect":
            self.association = Association(settings, inventory, self._send_found, self._recall_events)
        self._settings, self._timeline, self._resume = settings, timeline, resume
        self._journal, self._outbox, self._mqtt = journal, outbox, mqtt
        self._node, self._detects = settings.node_name, settings.role_in_force != "associate"
        self._capture = Capture(self.detector, journal, outbox, label=settings.delivery.label_alarms)
        self._started_s, self._thinning = time.monotonic(), Thinning()
        self._surveyed_ns, self._surveyed_s, self._reports = 0, 0.0, count(1)
        if self._detects:
            self.detector.warm_up()
        elif self.association is not None:
            for detection in resume.recent_detections():
                self.association.put(detection)

    def take_up(self, checkpoint: Checkpoint) -> None:
        """With no lead-in, an earthquake that began at the stop gets its triggers from the journal."""
        self.detector.take_up(checkpoint)
        if self.association is not None:
            since_ms = self._resume.saved.associated_until_ms or 0
            for detection in self._resume.recent_detections():
                if 1000 * detection.detected_at.timestamp() >= since_ms:
                    self.association.put(detection)
            self._recall_events()

    def _recall_events(self) -> None:
        """For an associator that has not seen them: a far site's warning can outlast its event by minutes."""
        self._resume.adopt_open_events()
        since_ns = time.time_ns() - LONGEST_SHAKING_NS
        for event in self._outbox.events.values():
            if self.association is not None and last_s_arrival_ns(event) > since_ns:
                self.association.put(event)

    def parts(self) -> list[Coroutine[Any, Any, None]]:
        return [part.run() for part in (self._capture, self.association) if part is not None]

    def reconfigure(self, settings: Settings, inventory: Inventory | None = None) -> None:
        self._settings = settings
        self.detector.reconfigure(settings.detection, inventory)
        if self.association is not None:
            self.association.reconfigure(settings, inventory)

    def each_second(self) -> None:
        now_s, tracks = time.monotonic(), self._timeline.tracks
        self._publish_news(self.detector.notice_silence(lambda name, _: now_s - tracks[name].arrived_s))
        self._capture.collect(self._timeline.tracks)
        self._send(self._thinning.flush())
        self._thinning.forget_calm(now_s)
        self._survey()

    def end_leftovers(self, snapshot: Snapshot) -> None:
        """End the alarms and events that an earlier run left open."""
        if self._detects and self._resume.has_open_alarms:
            moving = np.flatnonzero(snapshot.in_alarm | snapshot.triggered).tolist()
            shaken = {station_of(snapshot.channels[slot]) for slot in moving}
            quiet_at_ns = {
                name: int(snapshot.newest_ns[slot])
                for slot, name in enumerate(snapshot.channels)
                if snapshot.state[slot] != Health.WARMING_UP and station_of(name) not in shaken
            }
            heard, since_s = None, time.monotonic() - 2 * SILENT_S
            if self._started_s < since_s:  # a station that died before the stop still sends its lead-in
                tracks = self._timeline.tracks.values()
                heard = {station_of(track.channel) for track in tracks if track.arrived_s > since_s}
            for clear in self._resume.clears(quiet_at_ns, heard):
                self._outbox.send(clear)
        if (now_ns := self.clock.now_ns()) is not None:
            for event in self._resume.finals(now_ns - round(2e9 * self._settings.network.final_after_s)):
                self._outbox.send(event)

    def save_checkpoint(self, positions: dict[str, Any]) -> None:
        self._send(self._thinning.flush())  # a position must not get ahead of the messages before it
        checkpoint = self._resume.checkpoint(positions, self._timeline.tracks, self.clock.now_ns())
        self._journal.save_state(STATE_NAME, checkpoint)

    def finish(self) -> None:
        self._capture.finish(self._timeline.tracks)

    def take_batch(self, batch: Batch) -> None:
        self._publish_news(self.detector.feed(batch))
        self.heard_s = time.monotonic()
        # A backlog or a fast replay moves the data on by many seconds between two rounds.
        start_ns = int(batch.start_ns[-1])
        if start_ns >= self._capture.due_ns:
            self._capture.collect(self._timeline.tracks)
        if (
            start_ns - self._surveyed_ns > 5 * NS_PER_S
            and self.heard_s - self._surveyed_s > SURVEY_AT_MOST_EVERY_S
        ):
            self._survey()

    def hear_shard(self, payload: bytes) -> None:
        """What a shard has found, for an associator."""
        try:
            message = parse_evidence(payload)
        except ValueError:
            log.warning("passing over something on the broker that is no firstbreak message")
            return
        if isinstance(message, Event) and not message.test:
            self._capture.hear(message)
        if self._detects or self.association is None or message.test:
            return
        if isinstance(message, CoverageReport):
            coverage = self.shard_coverage[message.node] = message.coverage()
            if self._cover(message.node, coverage):
                self.heard_s = time.monotonic()
        elif not isinstance(message, Event):
            if not isinstance(message, Unpublished):
                self._outbox.record(message)
            self.association.put(message)

    def _publish_news(self, observations: list[Observation]) -> None:
        for observation in observations:
            if self._resume.is_news(observation):
                self._publish(observation)

    def _publish(self, observation: Observation) -> None:
        if not isinstance(observation, Unpublished):
            self._send(self._thinned(observation))
            self._capture.hear(observation)
        elif self.association is None:
            self._tell_associator(observation)
        if self.association is not None:
            self.association.put(observation)

    def _thinned(self, observation: Observation) -> Sequence[Message]:
        """A shard's associator hears of shaking only through the broker, so a shard sends it all."""
        if isinstance(observation, Shaking) and self.association is not None:
            return self._thinning.put(observation, time.monotonic())
        return [observation]

    def _send(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self._outbox.send(message)

    def _send_found(self, message: Message) -> None:
        if not isinstance(message, Event) or self._resume.is_real(message):
            self._outbox.send(message)
            self._capture.hear(message)

    def _survey(self) -> None:
        """Tell association how far each channel has listened, and how far the data has come."""
        coverage = self.detector.coverage()
        if self._detects:
            self._cover(self._node, coverage)
        if self.association is None and self._mqtt.connected:
            self._tell_associator(CoverageReport.of(coverage, self._node, next(self._reports)))
        now_ns = self.clock.now_ns()
        if self.association is not None and now_ns is not None:
            self.association.put(now_ns)
        self._surveyed_ns, self._surveyed_s = now_ns or 2**63, time.monotonic()

    def _cover(self, source: str, coverage: Coverage) -> bool:
        if self.association is not None:
            self.association.put(coverage, source)
        return self.clock.hear(source, coverage)

    def _tell_associator(self, evidence: Message) -> None:
        """In line behind the triggers, but not journaled: it is of no use once the earthquake is over."""
        entry = Entry.of(evidence)
        entry.journaled = False
        self._outbox.queues["mqtt"].put(entry)
