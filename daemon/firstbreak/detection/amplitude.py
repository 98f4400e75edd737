"""What association is told of the ground's motion after a trigger. Light, so that it imports no kernel."""

from typing import Literal

from firstbreak.messages import Message, Time

Gaps = tuple[tuple[float, float], ...]


class Amplitude(Message):
    """Peak ground motion since a trigger's onset, measured again as more of the wave comes in."""

    type: Literal["amplitude"] = "amplitude"
    channel: str
    trigger_id: str
    detected_at: Time
    window_s: float
    """How much of the wave, counted from the onset, the peaks cover."""
    displacement_m: float
    """From 0.075 to 3 Hz. 0 if it is lost in what came before the onset."""
    acceleration_m_s2: float
    clipped: bool
    wood_anderson_m: float | None = None
    """On a Wood-Anderson seismometer with a gain of 1, for local magnitude."""
    long_period_m: float | None = None
    """On a seismometer with a period of 6 s. Null for a short-period sensor."""
    acceleration_before_m_s2: float | None = None
    """This and the next two are the same peaks just before the onset: the noise, or an earlier coda."""
    wood_anderson_before_m: float | None = None
    long_period_before_m: float | None = None
    gaps_s: Gaps = ()
    """What is missing since the previous window ended, from and to, counted from the onset.

    If a gap hid the true onset, the first window has that too.
    """
    swings: float | None = None
    """In the first seconds after such a gap: how far the acceleration has travelled, over its range."""
    is_alarming: bool = False
    """The trigger has made its case for an alarm, though a station whose alarm is on may send no other."""
    latest_m_s2: float | None = None
    """The peak acceleration since the previous window ended. Null from 30 s on."""
