import numpy as np

from firstbreak.service import thinning as module
from firstbreak.service.thinning import BUNDLE_S, MANY_STATIONS, Thinning
from support.daemons import feed, running, write_inventory
from support.simulated_network import shaking

MMI = [3, 4, 6, 5, 5.2, 4.8, 5, 4.5, 4.4, 5.1, 4, 6.1]


def sent(thinning, station_count, first_s=0):
    """The seconds that go out for the last station."""
    stations = [shaking(f"XX.S{number}..HNZ", first_s, MMI) for number in range(station_count)]
    out = []
    for second, messages in enumerate(zip(*stations, strict=True)):
        out += [one for message in messages for one in thinning.put(message, first_s + second)]
    return [stations[-1].index(one) for one in out + thinning.flush() if one in stations[-1]]


def test_an_ordinary_network_sends_every_second():
    assert sent(Thinning(), MANY_STATIONS) == list(range(len(MMI)))


def test_among_many_stations_each_peak_each_new_rise_and_every_fifth_second_go_out():
    assert sent(Thinning(), MANY_STATIONS + 1) == [0, 1, 2, 7, 9, 11]


def test_every_second_goes_out_again_once_most_stations_are_calm():
    sent(thinning := Thinning(), MANY_STATIONS + 1)
    thinning.forget_calm(60)
    assert sent(thinning, 3, first_s=60) == list(range(len(MMI)))


def test_only_among_many_stations_does_shaking_wait_and_then_for_one_bundle():
    thinning = Thinning()
    first = [shaking(f"XX.S{number}..HNZ", 0, MMI)[0] for number in range(MANY_STATIONS + 4)]
    assert all(thinning.put(one, 0.0) == [one] for one in first[:MANY_STATIONS])
    early, later, due, last = first[MANY_STATIONS:]
    assert thinning.put(early, 0.0) == thinning.put(later, 0.9 * BUNDLE_S) == []
    assert thinning.put(due, BUNDLE_S) == [early, later, due]
    assert thinning.put(last, BUNDLE_S) == []
    assert (thinning.flush(), thinning.flush()) == ([last], [])


async def test_a_bundle_goes_out_though_no_more_data_comes(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MANY_STATIONS", 0)
    monkeypatch.setattr(module, "BUNDLE_S", 600)
    inventory = write_inventory(tmp_path, "XX,A,,HNZ,0,0,0,1e5,M/S**2")
    time_s = np.arange(1500) / 100
    growing = np.random.default_rng(0).normal(size=1500) + 1e3 * np.maximum(time_s - 5, 0) ** 2 * np.sin(
        9 * time_s
    )
    async with running(tmp_path / "state", inventory=inventory) as daemon:
        feed(daemon, "XX.A..HNZ", growing)
        assert daemon.outbox.counts["shaking"] > 3
