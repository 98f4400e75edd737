"""`/metrics`, for Prometheus."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from fastapi import APIRouter, Response
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import Metric

from firstbreak.basics.times import NS_PER_S
from firstbreak.delivery.entry import Entry
from firstbreak.ingest.faults import Fault
from firstbreak.messages import Alarm, Trigger
from firstbreak.web.channel_table import ChannelTable, ChannelTables
from firstbreak.web.earthquake_metrics import EarthquakeMetrics
from firstbreak.web.in_force import InForce
from firstbreak.web.metric_families import exposition, family
from firstbreak.web.turns import give_way, in_turns
from firstbreak.web.watched import VERSION, Watched

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MESSAGE_TYPES = ("trigger", "alarm", "clear", "shaking", "event", "warning", "label", "health")
_LATENCY_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 30)
_ACK_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self, daemon: Watched, tables: ChannelTables, in_force: InForce) -> None:
        self._daemon, self._tables, self._in_force = daemon, tables, in_force
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._latency = Histogram(
            "firstbreak_publish_latency_seconds",
            "From the newest sample behind a message to the broker's acknowledgement, late messages apart.",
            buckets=_LATENCY_BUCKETS_S,
            registry=self._registry,
        )
        self._ack = Histogram(
            "firstbreak_broker_ack_seconds",
            "From a message's published_at to the broker's acknowledgement.",
            buckets=_ACK_BUCKETS_S,
            registry=self._registry,
        )
        self._triggers: Counter[str] = Counter()
        self._alarms: Counter[str] = Counter()
        self._late = 0
        self._earthquakes = EarthquakeMetrics()
        daemon.outbox.listeners += [self._count, self._earthquakes.hear]
        daemon.mqtt.on_published = self._time

    def routes(self) -> APIRouter:
        router = APIRouter(tags=["State"])

        @router.get("/metrics", response_class=Response)
        async def metrics() -> Response:
            """Prometheus's text format."""
            return Response(await self.render(), media_type=CONTENT_TYPE)

        return router

    async def render(self) -> bytes:
        table = await self._tables.current()
        families = [*self._of_data(table), *self._of_stations(), *self._of_links(), *self._of_delivery()]
        await give_way()
        families += self._earthquakes.families()
        families += self._registry.collect()
        parts = [exposition(some) async for some in in_turns(families, 12)]
        return b"".join([*parts, await self._of_channels(table)])

    def _count(self, entry: Entry) -> None:
        message = entry.message
        if message.test:
            return
        self._late += message.late
        if isinstance(message, Trigger | Alarm) and message.channel in self._daemon.timeline.tracks:
            (self._alarms if isinstance(message, Alarm) else self._triggers)[message.channel] += 1

    def _time(self, entry: Entry) -> None:
        if entry.journaled and not entry.message.test:
            now_ns = time.time_ns()
            self._ack.observe(max(0, now_ns - entry.stamped_ns) / NS_PER_S)
            # A clear may have waited out its station's silence.
            if not entry.message.late and entry.message.type != "clear":
                self._latency.observe(max(0, now_ns - entry.data_ns) / NS_PER_S)

    def _of_data(self, table: ChannelTable) -> Iterator[Metric]:
        daemon = self._daemon
        info = Metric("firstbreak_info", "Always 1. The labels describe the daemon.", "gauge")
        about = {"role": daemon.settings.role_in_force, "profile": daemon.settings.detection.profile}
        info.add_sample("firstbreak_info", {"version": VERSION, "node": daemon.node, **about}, 1)
        yield info
        problems = daemon.problems()
        yield family("ready", "1 if /readyz succeeds.", not any(problem.unready for problem in problems))
        yield family("problems", "Problems that /status lists.", len(problems))
        yield family("problem", "Present problems.", Counter(problem.code for problem in problems), "code")
        silent_s = time.monotonic() - (daemon.heard_s or daemon.started_s)
        yield family("silence_seconds", "Since any new data came, or since the start.", silent_s)
        yield family("samples_total", "Samples given to the detector.", daemon.timeline.samples_total)
        yield family("packets_total", "Packets received.", daemon.packets_total)
        faults = {fault.value: daemon.faults.counts[fault] for fault in Fault}
        yield family("faults_total", "Faults in the data.", faults, "reason")
        yield family("channels", "Channels in each state.", table.counts(), "state")
        yield family("channels_in_alarm", "Channels in alarm.", int(table.in_alarm().sum()))
        yield family(
            "channels_without_metadata", "Channels not in the inventory.", int((~table.placed).sum())
        )
        ages_s = table.data_age_s
        for name, rank in ("median", len(ages_s) // 2), ("max", len(ages_s) - 1):
            age_s = np.partition(ages_s, rank)[rank] if len(ages_s) else np.nan
            yield family(f"data_age_{name}_seconds", f"The {name} of the channels' data ages.", age_s)

    def _of_stations(self) -> Iterator[Metric]:
        daemon = self._daemon
        yield family(
            "stations_expected", "In both the inventory and the streams.", len(daemon.expected_stations)
        )
        yield family(
            "stations_missing", "Expected, but with no channel that listens.", len(daemon.missing_stations)
        )
        suspects = family("suspect_station", "1 for a station whose fault keeps it from being trusted.", None)
        for one in () if daemon.association is None else daemon.association.suspects():
            suspects.add_sample(suspects.name, {"station": one.station, "fault": one.fault}, 1)
        yield suspects
        yield family("archive_bytes", "The size of the waveform archive.", daemon.archive.size_bytes)

    def _of_links(self) -> Iterator[Metric]:
        links = {link.server: link for link in self._daemon.links() if link.state != "idle"}
        for name, text, read in (
            ("link_up", "1 if the source is connected.", "connected"),
            ("link_connects_total", "Connections made.", "connects"),
            ("link_packets_total", "Packets from the source.", "packets"),
            ("link_received_bytes_total", "Bytes from the source.", "bytes"),
        ):
            yield family(
                name, text, {server: getattr(link, read) for server, link in links.items()}, "server"
            )
        for kind in "refused", "silent":
            counts = {server: len(getattr(link, kind)) for server, link in links.items()}
            yield family(f"link_{kind}_stations", f"Stations that are {kind}.", counts, "server")

    def _of_delivery(self) -> Iterator[Metric]:
        daemon = self._daemon
        counts = {**dict.fromkeys(MESSAGE_TYPES, 0), **daemon.outbox.counts}
        yield family("messages_total", "Messages, with each version of an event.", counts, "type")
        yield family("late_messages_total", "Messages that were late when they were decided.", self._late)
        active = sum(event.status == "active" and not event.test for event in self._in_force.events())
        yield family("events_active", "Events that are still being refined.", active)
        yield family("broker_up", "1 if the broker is connected.", daemon.mqtt.connected)
        yield family("broker_connects_total", "Connections made to the broker.", daemon.mqtt.connects)
        for name, text, read in (
            ("outbox_messages", "Messages that wait in memory.", len),
            ("output_up", "0 if the last attempt failed.", lambda queue: queue.error is None),
            ("output_delivered_total", "Messages delivered.", lambda queue: queue.delivered),
            ("output_refused_total", "Messages refused for good.", lambda queue: queue.refused),
            ("output_dropped_total", "Messages superseded or too late.", lambda queue: queue.dropped),
            ("output_overflowed_total", "Messages left to wait on disk.", lambda queue: queue.overflowed),
        ):
            values = {output: read(queue) for output, queue in daemon.outbox.queues.items()}
            if name == "output_up":
                values["mqtt"] = daemon.mqtt.connected
            yield family(name, text, values, "output")
        yield family("journal_up", "1 if the journal can be written.", daemon.journal.error is None)
        yield family("journal_queue_writes", "Writes that wait for the disk.", daemon.journal.unwritten)
        waiting = 0 if daemon.association is None else len(daemon.association)
        yield family("association_queue_items", "Observations that wait for association.", waiting)
        shed = 0 if daemon.association is None else daemon.association.shed_total
        yield family("association_shed_total", "Refinements left out under overload.", shed)

    async def _of_channels(self, table: ChannelTable) -> bytes:
        """Written directly: the library takes several times as long, and channel names need no escaping."""
        settings, snapshot = self._daemon.settings.http, table.snapshot
        wanted = await table.matching(settings.channel_metrics)
        slots = wanted[: settings.max_channel_metrics]
        names = [snapshot.channels[slot] for slot in slots.tolist()]
        left_out = family("channels_left_out", "Channels past max_channel_metrics.", len(wanted) - len(slots))
        parts = [exposition([left_out])]
        columns: tuple[tuple[str, str, NDArray[Any] | Counter[str]], ...] = (
            ("state", "0 warming up, 1 ok, 2 stale, 3 flat, 4 clipped, 5 glitching, 6 chattering, "
             "7 set aside, 8 calibrating.", table.state),
            ("data_age_seconds", "The age of the newest sample.", table.data_age_s),
            ("gaps_total", "Gaps in the data.", table.gaps),
            ("dimension", "Higuchi's dimension D.", snapshot.dimension),
            ("fit_error", "The mean squared residual of the log-log fit.", snapshot.fit_error),
            ("score", "The detector's score.", snapshot.score),
            ("in_alarm", "1 from an alarm to its clear.", table.in_alarm()),
            ("triggers_total", "Triggers.", self._triggers),
            ("alarms_total", "Alarms.", self._alarms),
        )  # fmt: skip
        for suffix, text, column in columns:
            name, kind = f"firstbreak_channel_{suffix}", "counter" if suffix.endswith("_total") else "gauge"
            parts.append(f"# HELP {name} {text}\n# TYPE {name} {kind}\n".encode())
            if len(names) > 100:
                await give_way()
            async for turn in in_turns(range(len(names)), 500):
                part = slice(turn[0], turn[-1] + 1)
                if isinstance(column, Counter):
                    values = [column.get(channel, 0) for channel in names[part]]
                else:
                    values = column[slots[part]].tolist()
                lines = [
                    f'{name}{{channel="{channel}"}} {value:.9g}\n'
                    for channel, value in zip(names[part], values, strict=True)
                    if value == value  # an unknown value has no sample
                ]
                parts.append("".join(lines).encode())
        return b"".join(parts)
