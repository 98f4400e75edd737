"""Association beside the event loop, and under overload."""

import asyncio
import os
import signal
import time

import pytest

from firstbreak.detection.evidence import Amplitude, Coverage, Motion
from firstbreak.messages import Shaking, Trigger
from firstbreak.network.associator import Associator
from firstbreak.service import association as module
from firstbreak.service import association_queue
from firstbreak.service.association import Association
from firstbreak.service.association_queue import BEHIND_S, AssociationQueue
from firstbreak.settings import Settings
from support.daemons import in_background, until
from support.simulated_network import EPOCH_S, Network, Quake, arrival, seconds, to_time

SETTINGS = Settings.model_validate({"sites": ["city=17.3,-100"]})
NETWORK = Network.grid(module.OWN_PROCESS_FROM_CHANNELS, 20)


def as_they_come(until_s):
    observations = sorted(NETWORK.record(Quake(5, 5, 6.5)), key=lambda one: one.detected_at)
    items = []
    for second in range(until_s):
        items += [NETWORK.coverage(second), (EPOCH_S + second) * 10**9]
        items += [one for one in observations if second <= seconds(one.detected_at) < second + 1]
    return items


ITEMS = as_they_come(16)


def directly(items):
    associator, found = NETWORK.associator(SETTINGS.sites), []
    for item in items:
        if isinstance(item, Coverage):
            associator.cover(item)
        else:
            found += associator.advance(item) if isinstance(item, int) else associator.feed(item)
    return found + associator.finish()


async def play(association, items):
    for item in items:
        association.put(item)
    await until(lambda: not len(association))


def shaking(station, at_s, mmi):
    peaks = {"pga_m_s2": 1.0, "pgv_m_s": 0.1, "mmi": mmi, "clipped": False}
    return Shaking(id=f"{station}-{at_s}", station=station, detected_at=to_time(at_s), **peaks)


async def test_the_process_finds_what_the_associator_finds_and_ends_with_the_daemon():
    sent = []
    association = Association(SETTINGS, NETWORK.inventory, sent.append)
    async with in_background(association.run()):
        await play(association, ITEMS)
        association.finish()
        await play(association, [])
        process_id = association.process_id
    assert sent == directly(ITEMS)
    assert {"warning", "event"} == {message.type for message in sent}
    with pytest.raises(ProcessLookupError):
        os.kill(process_id, 0)


async def test_the_loop_has_turns_among_the_warnings_of_many_sites():
    settings = Settings.model_validate({"sites": [f"site {number}=17.3,-100" for number in range(100)]})
    since_turn, bursts = [], []

    async def take_turns():
        while True:
            bursts.append(len(since_turn))
            since_turn.clear()
            await asyncio.sleep(0)

    association = Association(settings, NETWORK.inventory, since_turn.append)
    async with in_background(take_turns()), in_background(association.run()):
        await play(association, ITEMS)
    assert sum(bursts) > 500
    assert max(bursts) <= 3 * module.MESSAGES_AT_ONCE


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP])
async def test_a_process_that_dies_or_hangs_is_replaced_with_the_newest_sites(harm, monkeypatch):
    sent = []
    association = Association(Settings(), NETWORK.inventory, sent.append)
    async with in_background(association.run()):
        association.reconfigure(SETTINGS)
        await play(association, ITEMS[:2])
        os.kill(association.process_id, harm)
        with monkeypatch.context() as patch:
            patch.setattr(module, "HUNG_AFTER_S", 0.3 if harm == signal.SIGSTOP else 60)
            association.put(ITEMS[0])
            await asyncio.sleep(0.05)
        await until(lambda: association.failed_at_s)
        await play(association, ITEMS)
        assert association.process_id is not None
    assert any(message.type == "warning" for message in sent)


async def test_an_earthquake_under_way_outlives_the_process(monkeypatch):
    monkeypatch.setattr(association_queue, "BEHIND_S", 600)  # or a slow start would shed amplitudes
    sent, failures = [], []
    association = Association(SETTINGS, NETWORK.inventory, sent.append, lambda: failures.append(len(sent)))
    items = as_they_come(34)
    cut = next(n for n, one in enumerate(items) if one == (EPOCH_S + 30) * 10**9 and isinstance(one, int))
    async with in_background(association.run()):
        await play(association, items[:cut])
        os.kill(association.process_id, signal.SIGKILL)
        await play(association, items[cut:])
    (count,) = failures
    before, after = (
        [one for one in part if one.type == "event"][-1] for part in (sent[:count], sent[count:])
    )
    assert (after.id, after.status) == (before.id, "active")
    assert after.magnitude == pytest.approx(before.magnitude, abs=0.3)
    warnings = [one for one in sent[count:] if one.type == "warning"]
    assert all(one.alert and seconds(one.detected_at) >= 29 for one in warnings)
    assert warnings[-1].event_id == before.id


async def test_a_process_that_does_not_answer_is_named_until_it_does(monkeypatch):
    association = Association(SETTINGS, NETWORK.inventory, print)
    async with in_background(association.run()):
        await play(association, ITEMS[:2])
        monkeypatch.setattr(module, "STALLED_AFTER_S", 0.05)
        assert association.why_deaf is None
        os.kill(association.process_id, signal.SIGSTOP)
        association.put(ITEMS[0])
        assert "has not answered" in await until(lambda: association.why_deaf)
        os.kill(association.process_id, signal.SIGCONT)
        await until(lambda: association.why_deaf is None)


async def test_an_associator_that_fails_on_every_pick_is_named_and_does_not_spin(monkeypatch):
    monkeypatch.setattr(module, "OWN_PROCESS_FROM_CHANNELS", 10**6)
    monkeypatch.setattr(Associator, "feed", lambda *_: 1 / 0)
    failures, triggers = [], [one for one in ITEMS if isinstance(one, Trigger)]
    association = Association(SETTINGS, NETWORK.inventory, print, lambda: failures.append(None))
    async with in_background(association.run()):
        await play(association, triggers[:2])
        assert association.why_deaf is None
        await play(association, triggers[2:4])
    assert (association.why_deaf, len(failures)) == ("fails again and again", 4)


async def test_where_no_process_will_start_the_loop_does_the_work(monkeypatch):
    monkeypatch.setattr(module, "_PROGRAM", "raise SystemExit")
    sent = []
    association = Association(SETTINGS, NETWORK.inventory, sent.append)
    async with in_background(association.run()):
        await play(association, ITEMS)
    assert association.process_id is None and association.failed_at_s
    assert any(message.type == "warning" for message in sent)


def queued(items):
    queue = AssociationQueue()
    for item in items:
        queue.put(item, 0.0)
    return queue


def test_a_queue_that_keeps_pace_changes_nothing():
    items = as_they_come(40)
    assert [id(one) for one in queued(items).take(len(items), BEHIND_S / 2)] == list(map(id, items))


def test_overload_sheds_refinements_and_still_warns():
    items = as_they_come(40)
    queue = queued(items)
    taken = queue.take(len(items), 2 * BEHIND_S)
    assert queue.shed_total == len(items) - len(taken) > len(items) / 3
    assert [one for one in taken if isinstance(one, Trigger)] == [
        one for one in items if isinstance(one, Trigger)
    ]
    longest = {one.trigger_id: one for one in items if isinstance(one, Amplitude)}
    assert [one for one in taken if isinstance(one, Amplitude)] == list(longest.values())
    assert [one for one in taken if isinstance(one, int)] == [(EPOCH_S + 39) * 10**9]
    assert any(message.type == "warning" and message.alert for message in directly(taken))


def test_overload_keeps_each_station_s_strongest_second_and_each_shard_s_coverage():
    queue = queued(
        shaking(f"XX.{name}", at_s, 7 - abs(at_s - 99) / 99) for at_s in range(200) for name in "AB"
    )
    for source in ("one", "two", "one"):
        queue.put(NETWORK.coverage(0), 0.0, source)
    first, second, *coverages = queue.take(999, 2 * BEHIND_S)
    assert (first.id, second.id, len(coverages)) == ("XX.A-99", "XX.B-99", 2)


def test_overload_keeps_lasting_shaking_beside_a_stronger_knock():
    knock = Motion(**shaking("XX.A", 0, 8).model_dump(exclude={"type"}))
    queue = queued([knock, *(shaking("XX.A", at_s, 5) for at_s in range(1, 300))])
    assert [one.mmi for one in queue.take(999, 2 * BEHIND_S)] == [8, 5]


def test_under_overload_a_live_trigger_passes_a_backlog_and_none_is_lost():
    old = [arrival("XX.OLD..HNZ", at_s)[0] for at_s in range(300)]
    (live,) = arrival("XX.NOW..HNZ", 1000)
    queue = queued([(EPOCH_S + 1000) * 10**9, *old, live])
    assert queue.take(64, 2 * BEHIND_S)[1:] == [live]
    assert [queue.take(64, time.monotonic())[0] for _ in old] == old
