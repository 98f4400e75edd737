"""A real earthquake and a copy of it, before or after. The later is held against the earthquake alone."""

from functools import cache

from obspy import UTCDateTime

from support import disturbed
from support.scorers import scorer, size, versions_by_event

NEAREST = 24
SAME_ORIGIN_S = 5.0
LARGE = 1.0
"""An event within so many magnitude units of the larger shock could pass for it."""


def _origin_s(versions):
    return UTCDateTime(versions[-1]["origin_time"]).timestamp


def _standing(messages):
    located = (some for some in versions_by_event(messages) if some[-1]["latitude"] is not None)
    return [versions for versions in located if versions[-1]["status"] != "cancelled"]


def _at(events, origin_s):
    near = [versions for versions in events if abs(_origin_s(versions) - origin_s) < SAME_ORIGIN_S]
    return max(near, key=lambda versions: size(versions[-1]), default=None)


def compared(name, copy, messages, by_itself):
    """How the later shock's event differs from what it is alone. The copy is no larger."""
    origin_s = UTCDateTime(disturbed.truth_of(name)["time"]).timestamp
    events, own = _standing(messages), _at(_standing(by_itself), origin_s)
    greatest, lag_s = size(own[-1]), max(copy.lag_s, 0)
    found = _at(events, _origin_s(own) + lag_s)
    # The records hold real aftershocks too, and so does the copy.
    real = [
        _at(events, _origin_s(one) + shift_s) for one in _standing(by_itself) for shift_s in (0, copy.lag_s)
    ]
    others = [versions for versions in versions_by_event(messages, greatest - LARGE) if versions not in real]
    figures = {
        "false": sum(versions[-1]["status"] != "cancelled" for versions in others),
        "cancelled": sum(versions[-1]["status"] == "cancelled" for versions in others),
        "largest_error": max((size(versions[-1]) for versions in events), default=0.0) - greatest,
    }
    if found:
        places = ((last["latitude"], last["longitude"]) for last in (found[-1], own[-1]))
        figures["later_s"] = UTCDateTime(found[0]["detected_at"]) - UTCDateTime(own[0]["detected_at"]) - lag_s
        figures["moved_km"] = scorer("score").kilometres(*places)
        figures["size_error"] = size(found[-1]) - greatest - copy.magnitudes * (copy.lag_s > 0)
    return figures


@cache
def alone(name):
    return disturbed.played(name, None, NEAREST)[0]


def figures(name, copy):
    return compared(name, copy, disturbed.played(name, copy, NEAREST)[0], alone(name))
