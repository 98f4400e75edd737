"""When an earthquake is final: its list of arrivals, and what it shows of the stations' faults."""

import math
from collections.abc import Mapping, Sequence

from firstbreak.messages import Arrival
from firstbreak.network import deafness, magnitude, relations
from firstbreak.network.bulletin import MAX_ARRIVALS
from firstbreak.network.context import Context
from firstbreak.network.geometry import Plane, distance_km
from firstbreak.network.hypocentre import EARLIEST_S, Hypocentre
from firstbreak.network.picks import Grade, Pick, Station, are_apart, by_onset_and_name
from firstbreak.network.sites import to_datetime
from firstbreak.network.station_magnitude import Reading
from firstbreak.network.traveltimes import S_KM_S

_SURE_PICKS, _SURE_KM = 5, 30.0
"""Only an earthquake with so many P picks, and placed so well, can show a station's timing to be wrong."""
_LEAST_RESIDUAL_S = 3.0
_LEAST_OF_EXPECTED = 0.1
"""The share of its usual P acceleration that an earthquake gives in its first seconds, at the least."""
_SHARP = 10.0
"""The signal-to-noise ratio of an onset that no earlier wave of the same earthquake came before."""
_PICKING_S = 1.0
"""By how much the onsets of one wave can differ at stations side by side."""


def arrivals(hypocentre: Hypocentre, readings: Mapping[Station, Reading], context: Context) -> list[Arrival]:
    source, s_picks = hypocentre.solution.centre, set(hypocentre.s_picks)
    plane, found = Plane(source.place), []
    timed = (pick for pick in {*hypocentre.members.values(), *s_picks} if not pick.gap_s)
    for pick in sorted(timed, key=by_onset_and_name)[:MAX_ARRIVALS]:
        station = pick.station
        assert station.place is not None
        p_s, s_s, kilometres = source.arrivals(station, context.times)
        reading = readings.get(station) if hypocentre.members.get(station) is pick else None
        size = magnitude.combine([reading]) if reading and station.fault is None else None
        found.append(
            Arrival(
                channel=pick.channel,
                trigger_id=pick.trigger_id,
                phase="S" if pick in s_picks else "P",
                time=to_datetime(pick.onset_s),
                residual_s=round(pick.onset_s - (s_s if pick in s_picks else p_s), 2),
                distance_km=round(kilometres, 1),
                azimuth_deg=round(math.degrees(math.atan2(*plane.project(station.place)))) % 360,
                displacement_m=_figures(reading.displacement_m) if reading else None,
                acceleration_m_s2=_figures(reading.acceleration_m_s2) if reading else None,
                magnitude=None if size is None else round(size, 2),
            )
        )
    return found


def check_timing(hypocentre: Hypocentre, size: float | None, now_s: float, context: Context) -> None:
    """Only for an earthquake that had its first stations to itself."""
    p_picks = hypocentre.p_picks
    if len(p_picks) < _SURE_PICKS or hypocentre.solution.uncertainty_km > _SURE_KM:
        return
    # Far off, P can be too weak to trigger, and a later wave comes first at a sound station.
    near_km = sorted(hypocentre.due(pick.station).kilometres for pick in p_picks)[len(p_picks) // 2]
    origin_s = hypocentre.solution.best.origin_s
    off_time: list[Pick] = []
    early: list[Pick] = []
    for station in hypocentre.nearby()[0]:
        due = hypocentre.due(station)
        slack_s = max(due.slack_s, _LEAST_RESIDUAL_S)
        picks = station.between(origin_s - EARLIEST_S, due.p_s + EARLIEST_S)
        if any(pick.gap_s for pick in picks):
            continue
        early += (pick for pick in picks if Grade.ALARM in pick.grade and pick.onset_s < due.p_s - slack_s)
        if any(abs(pick.onset_s - due.p_s) <= slack_s for pick in picks):
            context.suspects.note_onset(station, None, now_s)
            continue
        first = next((pick for pick in picks if Grade.ALARM in pick.grade), None)
        if first is None or not context.roster.was_listening(station, min(due.p_s, first.onset_s) - slack_s):
            continue
        is_sharp = first.is_on_vertical and (first.signal_to_noise or _SHARP) >= _SHARP
        is_first_wave = first.onset_s < due.p_s or due.kilometres < near_km
        if is_sharp and is_first_wave and not _is_of_smaller_shock(first, size, due.kilometres):
            off_time.append(first)
    unexplained = off_time + early
    for pick in off_time:
        if not _is_of_another_earthquake(pick, hypocentre, unexplained):
            context.suspects.note_onset(pick.station, pick.onset_s - hypocentre.due(pick.station).p_s, now_s)


def check_hearing(hypocentre: Hypocentre, now_s: float, context: Context) -> None:
    for station in hypocentre.members:
        context.suspects.note_hearing(station)
    if hypocentre.solution.uncertainty_km <= _SURE_KM:
        for station in deafness.surely_deaf(hypocentre, now_s, context):
            context.suspects.note_stillness(station, now_s)


def _is_of_another_earthquake(pick: Pick, hypocentre: Hypocentre, unexplained: Sequence[Pick]) -> bool:
    """That one's aftershocks need these stations most. If it was not found, a neighbour may have seen it."""
    return pick.event_id not in (None, hypocentre.event_id) or any(
        other.station is not pick.station and _may_be_one_wave(pick, other) for other in unexplained
    )


def _may_be_one_wave(pick: Pick, other: Pick) -> bool:
    assert pick.station.place is not None and other.station.place is not None
    crossing_s = distance_km(pick.station.place, other.station.place) / S_KM_S
    return not are_apart(pick, other) and abs(pick.onset_s - other.onset_s) <= crossing_s + _PICKING_S


def _is_of_smaller_shock(pick: Pick, size: float | None, range_km: float) -> bool:
    """Its coda can hide the P wave at a sound station."""
    if size is None or not pick.first_peaks:
        return False
    expected = relations.P_ACCELERATION.peak(min(size, relations.P_ACCELERATION.greatest), range_km)
    return pick.first_m_s2 < _LEAST_OF_EXPECTED * expected


def _figures(value: float) -> float | None:
    return float(f"{value:.3g}") or None
