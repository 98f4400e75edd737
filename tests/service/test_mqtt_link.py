"""The daemon against real Mosquitto: versions, access lists, limits, twins and a power cut."""

import asyncio
import signal
from contextlib import asynccontextmanager, suppress
from copy import copy
from datetime import UTC, datetime, timedelta

import pytest
import trustme

import firstbreak.delivery.presence as presence
from firstbreak.basics.errors import InputError
from firstbreak.delivery.broker import Broker
from firstbreak.delivery.builtin_broker import server as builtin
from firstbreak.delivery.builtin_broker.packets import Kind, packet
from firstbreak.delivery.settings import MqttSettings
from firstbreak.delivery.subscription import subscribe
from firstbreak.messages import SiteWarning, WarningMessage
from firstbreak.service.check import run_check
from firstbreak.settings import Settings
from support.daemons import feed, problems, running, until
from support.programs import Mosquitto, Subscriber, free_port, wait_for
from support.signals import alarm, event, ground


@pytest.fixture
def quick_echo(monkeypatch):
    monkeypatch.setattr(presence, "ECHO_WITHIN_S", 1.0)
    monkeypatch.setattr(presence, "ASK_AGAIN_AFTER_S", 1.5)


def warning(valid_s=20):
    now = datetime.now(UTC)
    unknown = {"s_arrival": None, "event_id": None, "basis": "shaking"}
    until = now + timedelta(seconds=valid_s)
    return WarningMessage(
        id="w", site="home", alert=True, mmi=5, detected_at=now, valid_until=until, **unknown
    )


def with_access_list(tmp_path, text):
    (tmp_path / "acl").write_text(text)
    return Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl")


async def test_the_last_message_of_a_burst_is_written_before_the_loop_can_read_packets_again(
    tmp_path, mosquitto
):
    with Subscriber(mosquitto.port) as siren:
        async with running(tmp_path, mosquitto.url) as daemon:
            await until(lambda: daemon.mqtt.connects)
            for number in range(3):
                daemon.outbox.send(alarm(number))
            await asyncio.sleep(0)
            wait_for(lambda: len(siren.messages("alarm")) == 3)  # which blocks the loop


@pytest.mark.parametrize(("expire_after_s", "of_alarm"), [(None, None), (100, pytest.approx(100, abs=5))])
async def test_warnings_and_heartbeats_expire_and_others_only_if_asked(
    tmp_path, mosquitto, expire_after_s, of_alarm
):
    with Subscriber(mosquitto.port, v5=True) as siren:
        async with running(tmp_path, mosquitto.url, mqtt={"expire_after_s": expire_after_s}) as daemon:
            for message in (warning(20), alarm(1), alarm(2, age_s=99)):
                daemon.outbox.send(message)
            await until(lambda: len(siren.messages("alarm", "warning")) == 3)
            assert daemon.mqtt.protocol == "5"
    expiries_s = {
        one.topic.split("/")[1]: getattr(one.properties, "MessageExpiryInterval", None)
        for one in siren.received
    }
    assert expiries_s == {
        "warning": pytest.approx(20, abs=5),
        "health": pytest.approx(30, abs=5),
        "alarm": of_alarm,
        "late": None,
        "status": None,
    }


@asynccontextmanager
async def only_3_1_1(port, refusal):
    """A proxy that turns MQTT 5 away, as an old broker does."""

    async def pipe(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def attend(reader, writer):
        if b"\0\4MQTT\5" in (login := await reader.read(65536)):
            writer.write(refusal)
            return writer.close()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        far_writer.write(login)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))
        return None

    async with await asyncio.start_server(attend, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("refusal", [b"\x20\2\0\1", b""])
async def test_an_older_broker_gets_3_1_1(tmp_path, mosquitto, subscriber, refusal):
    async with only_3_1_1(mosquitto.port, refusal) as url, running(tmp_path, url) as daemon:
        daemon.outbox.send(warning())
        await until(lambda: subscriber.messages("warning"))
        assert (daemon.mqtt.protocol, list(problems(daemon))) == ("3.1.1", ["no_data"])


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_an_access_list_that_forbids_our_topics_is_named_until_it_is_mended(
    tmp_path, quick_echo, protocol
):
    with with_access_list(tmp_path, "topic read #") as broker, Subscriber(broker.port) as siren:
        async with running(tmp_path / "s", broker.url, mqtt={"protocol": protocol}) as daemon:
            feed(daemon, "XX.A..HHZ", ground(30))
            queue = daemon.outbox.queues["mqtt"]
            daemon.outbox.send(alarm())
            await until(lambda: not len(queue))
            (problem,) = daemon.problems()
            assert (problem.unready, "access list" in problem.text) == (True, True)
            assert (queue.delivered, siren.received) == (0, [])
            (tmp_path / "acl").write_text("topic readwrite #")
            broker.process.popen.send_signal(signal.SIGHUP)
            await until(lambda: daemon.ready and siren.messages("status"))
            await until(lambda: siren.messages("health")[-1]["ready"])


async def test_an_access_list_from_before_warnings_existed_makes_it_unready(tmp_path):
    allowed = "\n".join(f"topic readwrite firstbreak/{kind}/#" for kind in ("status", "health", "alarm"))
    with with_access_list(tmp_path, allowed) as broker, Subscriber(broker.port) as siren:
        async with running(tmp_path / "s", broker.url) as daemon:
            feed(daemon, "XX.A..HHZ", ground(30))
            daemon.outbox.send(warning())
            daemon.outbox.send(alarm())
            await until(lambda: siren.messages("alarm") and "broker_refuses" in problems(daemon))
            assert "warning: not authorized" in problems(daemon)["broker_refuses"].text
            assert not daemon.ready


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize("forbidden", ["homeassistant", "firstbreak/health"])
async def test_one_forbidden_topic_does_not_keep_the_link_down(tmp_path, protocol, forbidden, monkeypatch):
    monkeypatch.setattr(presence, "ECHO_WITHIN_S", 1.0)
    home = {"outputs": {"home_assistant": {"enabled": True}}, "mqtt": {"protocol": protocol}}
    with (
        with_access_list(tmp_path, f"topic deny {forbidden}/#\ntopic readwrite #") as broker,
        Subscriber(broker.port) as siren,
    ):
        async with running(tmp_path / "s", broker.url, **home) as daemon:
            feed(daemon, "XX.A..HHZ", ground(30))
            await asyncio.sleep(2)
            daemon.outbox.send(alarm())
            await until(lambda: siren.messages("alarm") and daemon.mqtt.connected)
            assert daemon.ready == (forbidden == "homeassistant")
            assert siren.messages("status")[-1]["state"] == "online"
            assert broker.process.log.count(" as firstbreak-roof") <= 4


async def test_a_heartbeat_that_is_taken_but_never_comes_back_is_no_proof(tmp_path, quick_echo):
    with with_access_list(tmp_path, "topic write #") as broker:
        async with running(tmp_path / "s", broker.url, mqtt={"protocol": "3.1.1"}) as daemon:
            feed(daemon, "XX.A..HHZ", ground(30))
            assert (daemon.ready, list(problems(daemon))) == (False, ["broker_no_echo"])


async def test_what_a_broker_turns_down_over_its_quota_is_sent_again(tmp_path, monkeypatch):
    publish, turned_down = builtin._Connection._publish, []

    def over_quota(connection, body, flags):
        if len(turned_down) < 3 and "/alarm/" in (name := (head := copy(body)).text()):
            turned_down.append(name)
            connection._write(packet(Kind.PUBACK, head.take(2) + b"\x97"))
        else:
            publish(connection, body, flags)

    monkeypatch.setattr(builtin._Connection, "_publish", over_quota)
    own = {"embedded": "builtin", "embedded_listen": f"127.0.0.1:{(port := free_port())}"}
    async with running(tmp_path, mqtt=own) as daemon:
        feed(daemon, "XX.A..HHZ", ground(30))
        with await asyncio.to_thread(Subscriber, port) as siren:
            for message in (sent := [alarm(1), alarm(2)]):
                daemon.outbox.send(message)
            await until(lambda: {one["id"] for one in siren.messages("alarm")} == {one.id for one in sent})
            assert (len(turned_down), daemon.ready, "broker_quota" in problems(daemon)) == (3, True, True)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
async def test_an_event_too_large_for_the_broker_holds_up_nothing(tmp_path, protocol, limit):
    now = datetime.now(UTC)
    sites = [
        SiteWarning(
            name=f"site {n:040}", distance_km=9, s_arrival=now, warning_s=1, mmi=n / 100, alert=n > 900
        )
        for n in range(1000)
    ]
    large = event().model_copy(update={"sites": sites, "detected_at": now})
    assert len(large.to_json()) > 140_000
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\n{limit} 128000") as broker,
        Subscriber(broker.port) as siren,
    ):
        async with running(tmp_path / "s", broker.url, mqtt={"protocol": protocol}) as daemon:
            for version in (1, 2, 3):
                connects = broker.process.log.count(" as firstbreak-roof")
                daemon.outbox.send(large.model_copy(update={"version": version}))
                daemon.outbox.send(alarm(version))
                await until(lambda n=version: len({one["id"] for one in siren.messages("alarm")}) == n)
                await until(lambda: not len(daemon.outbox.queues["mqtt"]))
            is_announced = (protocol, limit) == ("5", "max_packet_size")
            assert broker.process.log.count(" as firstbreak-roof") == connects <= (1 if is_announced else 3)
            if (protocol, limit) == ("3.1.1", "message_size_limit") and connects == 1:
                return  # this Mosquitto acknowledges the event and drops it, and nothing can tell
            (last,) = await until(lambda: [one for one in siren.messages("event") if one["version"] == 3])
            assert "fewer sites" in problems(daemon)["message_too_large"].text
    assert sum(site["alert"] for site in last["sites"]) == 99


async def test_two_machines_with_one_name_both_stay_connected(tmp_path, mosquitto, subscriber, monkeypatch):
    monkeypatch.setattr(Settings, "state_folder", property(lambda _: tmp_path))
    monkeypatch.setattr("firstbreak.service.claims.lock_folder", lambda _: None)
    async with running(tmp_path, mosquitto.url) as first:
        async with running(tmp_path, mosquitto.url) as second:
            await until(lambda: "node_name_shared" in problems(first).keys() & problems(second).keys())
            assert (first.mqtt.connects, second.mqtt.connects) == (1, 1)
        states = ["online", "online", "offline", "online"]
        await until(lambda: [one["state"] for one in subscriber.messages("status")] == states)
        assert "node_name_shared" not in problems(first)


async def test_each_change_of_status_has_its_own_id(tmp_path, mosquitto, subscriber):
    for _ in range(2):
        async with running(tmp_path, mosquitto.url):
            pass
    await until(lambda: len(subscriber.messages("status")) == 4)
    assert len({one["id"] for one in subscriber.messages("status")}) == 4
    assert subscriber.messages("health")[-1]["problems"] == ["The daemon has stopped."]


async def test_after_a_power_cut_from_which_only_the_broker_returns_subscribers_are_told(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(presence, "HEARTBEAT_EVERY_S", 0.5)
    for module in ("presence", "subscriber"):
        monkeypatch.setattr(f"firstbreak.delivery.{module}.HEARTBEAT_VALID_S", 3.0)
    async with running(tmp_path / "s", mosquitto.url) as daemon:
        feed(daemon, "XX.A..HHZ", ground(30))
        before = subscribe(mosquitto.url, "health/#")
        while not (await anext(before)).ready:
            pass
        mosquitto.cut_power()
    mosquitto.start()
    with before, subscribe(mosquitto.url, ["status/#", "health/#"]) as after:
        for subscription, words in ((before, "has stopped"), (after, "heartbeat")):
            heard = [await anext(subscription)]
            while getattr(heard[-1], "ready", True):
                heard.append(await anext(subscription))
            assert words in heard[-1].problems[0]
    assert [one.state for one in heard if one.type == "status"] == ["online"]  # the will was lost


@pytest.fixture
def wants_certificates(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "broker.pem"
    )
    client = authority.issue_cert("daemon.test")
    client.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    client.private_key_pem.write_to_path(tmp_path / "client.key")
    lines = f"certfile {pem}\nkeyfile {pem}\ncafile {tmp_path}/ca.pem\nrequire_certificate true"
    with Mosquitto(tmp_path, f"allow_anonymous true\n{lines}") as broker:
        yield broker


async def broker_finding(tmp_path, **mqtt):
    findings = await run_check(Settings.model_validate({"state": tmp_path, "mqtt": mqtt}), 0.1)
    return next(f"{verdict} {text}" for verdict, subject, text in findings if subject.startswith("broker"))


async def test_a_key_in_another_file_works_and_each_tls_mistake_is_named(
    tmp_path, wants_certificates, mosquitto
):
    plain, trust = wants_certificates.url, {"ca_file": tmp_path / "ca.pem"}
    tls, pair = plain.replace("mqtt:", "mqtts:"), {"cert_file": tmp_path / "client.pem"}
    with pytest.raises(InputError, match=r"mqtt\.key_file"):
        Broker(MqttSettings(url=tls, **trust, **pair))
    pair["key_file"] = tmp_path / "client.key"
    assert (await broker_finding(tmp_path, url=tls, **trust, **pair)).startswith("ok speaks MQTT 5")
    assert "client certificate" in await broker_finding(tmp_path, url=tls, **trust)
    assert "begin mqtt.url with mqtts://" in await broker_finding(tmp_path, url=plain)
    assert "speak TLS on that port" in await broker_finding(
        tmp_path, url=mosquitto.url.replace("mqtt:", "mqtts:")
    )


async def test_a_site_that_the_broker_takes_does_not_hide_one_that_it_forbids(tmp_path):
    rules = "topic deny firstbreak/warning/home\ntopic readwrite #"
    with with_access_list(tmp_path, rules) as broker, Subscriber(broker.port) as siren:
        async with running(tmp_path / "s", broker.url) as daemon:
            feed(daemon, "XX.A..HHZ", ground(30))
            daemon.outbox.send(warning())
            await until(lambda: daemon.outbox.queues["mqtt"].refused)
            daemon.outbox.send(warning().model_copy(update={"id": "other", "site": "school"}))
            await until(lambda: siren.messages("warning") and daemon.outbox.queues["mqtt"].delivered)
            await until(lambda: daemon.mqtt.connected)
            assert problems(daemon)["broker_refuses"].unready


async def test_a_cancellation_after_a_restart_passes_the_broker_s_filter(tmp_path, mosquitto, subscriber):
    for message in (event(), event(2, "cancelled")):
        async with running(tmp_path, mosquitto.url, mqtt={"min_magnitude": 4}) as daemon:
            assert daemon.outbox.send(message) == ["mqtt"]
            await until(lambda: not len(daemon.outbox.queues["mqtt"]))
    await until(lambda: "cancelled" in [one["status"] for one in subscriber.messages("event")])


@pytest.mark.parametrize(
    ("host", "until_year", "advice"), [("other.example", 2999, "host's name"), ("127.0.0.1", 2021, "clock")]
)
async def test_a_certificate_of_a_trusted_authority_gets_other_advice(tmp_path, host, until_year, advice):
    (authority := trustme.CA()).cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    since, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (2020, until_year))
    issued = authority.issue_cert(host, not_before=since, not_after=end)
    issued.private_key_and_cert_chain_pem.write_to_path(both := tmp_path / "broker.pem")
    with Mosquitto(tmp_path, f"allow_anonymous true\ncertfile {both}\nkeyfile {both}") as broker:
        mqtt = {"url": f"mqtts://127.0.0.1:{broker.port}", "ca_file": ca_file}
        findings = await run_check(Settings(mqtt=mqtt, state=tmp_path, http={"listen": ":0"}), 0.1)
    assert [advice in one.text for one in findings if one.subject.startswith("broker")] == [True]
