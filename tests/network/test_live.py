"""Real earthquakes through the daemon and a broker, with packets late and out of order."""

import json
import random
from collections import defaultdict

import httpx
import pytest
from obspy import UTCDateTime

from firstbreak.archive.spans import within
from firstbreak.ingest.packet import station_of
from support.daemons import HEADER, running, until, write_inventory
from support.needs import need_shared
from support.programs import Mosquitto, Subscriber, free_port
from support.real_records import packets_of
from support.scorers import scorer, size, versions_by_event
from support.telemetry import OVERTAKEN_S, USUAL_DELAY_S

STEP_S = 0.5
SLOW_DELAY_S = 8.0
SLOW_SHARE, SWAPPED_SHARE = 0.1, 0.05


class Quake:
    def __init__(self, name):
        self.folder = need_shared("data", "quakes", name)
        self.truth = json.loads((self.folder / "event.json").read_text())
        self.origin = UTCDateTime(self.truth["time"])
        self.stations = scorer("score").rows(self.folder / "stations.csv")

    def inventory(self, folder):
        return write_inventory(
            folder, *(",".join(str(row[key]) for key in HEADER.split(",")) for row in self.stations)
        )

    def deliveries(self, from_s, to_s, seed, known_delays_s=()):
        """Packets of a second, by the step in which they come. Each station has a delay of its own."""
        chance, steps, delays_s = random.Random(seed), defaultdict(list), dict(known_delays_s)
        for whole in packets_of(sorted(self.folder.glob("*.mseed")), 0):
            drawn_s = SLOW_DELAY_S if chance.random() < SLOW_SHARE else chance.uniform(*USUAL_DELAY_S)
            delay_s = delays_s.setdefault(station_of(whole.channel), drawn_s)
            phase_s = chance.random()
            for start_s in range(from_s, to_s):
                start_ns = (self.origin + start_s + phase_s).ns
                overtaken_s = OVERTAKEN_S * (chance.random() < SWAPPED_SHARE)
                step = int((start_s + phase_s + 1 + delay_s + overtaken_s) / STEP_S) + 1
                steps[step] += within([whole], start_ns, start_ns + 10**9)
        return [(step * STEP_S, steps[step]) for step in range(min(steps), max(steps) + 1)]


async def play(daemon, deliveries):
    """Returns each event and warning, with the time after the origin at which it went out."""
    sent, send, now_s = [], daemon.outbox.send, 0.0

    def note(message, *more, **options):
        if message.type in ("event", "warning"):
            sent.append((now_s, message))
        return send(message, *more, **options)

    daemon.outbox.send = note
    for now_s, packets in deliveries:
        daemon.intake.take_packets(packets)
        if now_s % 1 == 0:
            daemon.each_second()
        await until(lambda: not len(daemon.association))
    daemon.association.finish()
    await until(lambda: not len(daemon.association))
    return sent


@pytest.mark.parametrize(
    ("name", "to_s", "alert_s"), [("ridgecrest_2019_M7.1", 65, 5.7), ("elbistan_2023_M7.6", 115, 11.8)]
)
async def test_a_great_earthquake_comes_out_as_in_a_scan(tmp_path, name, to_s, alert_s):
    quake, warnings = Quake(name), scorer("score_warnings")
    sites = dict(list(warnings.observed(quake.folder, quake.stations, quake.origin).items())[:24])
    settings = {
        "inventory": quake.inventory(tmp_path),
        "sites": [f"{name}={site.place[0]},{site.place[1]}" for name, site in sites.items()],
        "delivery": {"late_after_s": 1e9},
    }
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        async with running(tmp_path / "state", broker.url, **settings) as daemon:
            sent = await play(daemon, quake.deliveries(-35, to_s, seed=1))
            assert daemon.association.failed_at_s is None
            finals = {one.id for _, one in sent if one.type == "event" and one.status == "final"}
            await until(
                lambda: finals <= {e["id"] for e in subscriber.messages("event") if e["status"] == "final"}
            )
        heard = {"event": sorted(subscriber.messages("event"), key=lambda event: event["version"])}

    (versions,) = versions_by_event(heard, 6)  # Ridgecrest has a strong aftershock 43 s later
    figures = warnings.source_figures(heard, quake.truth, quake.origin)
    assert abs(figures["magnitude_error"]) <= 0.4 and figures["overshoot"] <= 0.4
    assert figures["epicentre_km"] <= 8 and figures["ghosts"] == 0
    # A packet takes a second to fill, and then its station's delay.
    transit_s = 1 + USUAL_DELAY_S[1] + STEP_S
    assert next(at_s for at_s, one in sent if one.id == versions[0]["id"]) <= alert_s + transit_s

    told = defaultdict(list)
    for at_s, one in sent:
        if one.type == "warning" and one.alert and at_s > 0:
            told[one.site].append((at_s - transit_s, one.mmi))
    outcome = warnings.outcome([(site, told[name]) for name, site in sites.items()])
    assert outcome["felt_in_time"] >= 0.9 and outcome["strong_in_time"] >= 0.9


async def test_a_near_station_that_lags_still_corrects_the_place(tmp_path):
    quake = Quake("openeew_2020-06-23_M7.4")
    settings = {"inventory": quake.inventory(tmp_path), "delivery": {"late_after_s": 1e9}}
    delays_s = {f"OE.{row['station']}": 20 if row["station"] == "D007" else 0.2 for row in quake.stations}
    with Mosquitto(tmp_path) as broker:
        async with running(tmp_path / "state", broker.url, **settings) as daemon:
            sent = await play(daemon, quake.deliveries(-25, 115, seed=1, known_delays_s=delays_s))
    last = [one for _, one in sent if one.type == "event"][-1]
    true = quake.truth["latitude"], quake.truth["longitude"]
    assert scorer("score").kilometres(true, (last.latitude, last.longitude)) < 25


async def test_a_wrong_sensitivity_is_named_in_the_status_and_the_metrics(tmp_path):
    quake, address = Quake("pleasanthill_2019_M4.5"), f"127.0.0.1:{free_port()}"
    for row in quake.stations:
        if row["station"] == "C010":
            row["sensitivity"] = float(row["sensitivity"]) / 100
    settings = {"inventory": quake.inventory(tmp_path), "http": {"listen": address}}
    with Mosquitto(tmp_path) as broker:
        async with (
            running(tmp_path / "state", broker.url, **settings) as daemon,
            httpx.AsyncClient(base_url=f"http://{address}", trust_env=False, timeout=60) as client,
        ):
            sent = await play(daemon, quake.deliveries(-25, 20, seed=1))
            status, metrics = (await client.get("/status")).json(), (await client.get("/metrics")).text
    sizes = [size(dict(one)) for _, one in sent if one.type == "event"]
    assert max(sizes) < 6 and sizes[-1] < 5.3  # the station itself reads over 7
    assert [(one["station"], one["fault"]) for one in status["suspects"]] == [("NC.C010", "gain")]
    assert any("NC.C010" in json.dumps(problem) for problem in status["problems"])
    assert 'firstbreak_suspect_station{fault="gain",station="NC.C010"} 1' in metrics
