"""The `[network]` table and the `[[sites]]`."""

from itertools import pairwise
from typing import Self

from pydantic import Field, ValidationError, field_validator, model_validator

from firstbreak.configuration.section import Section

__all__ = ["Layer", "NetworkSettings", "Site"]


class Site(Section):
    """A place to warn."""

    name: str = Field(min_length=1, max_length=100, examples=["Mexico City"], pattern=r"^[^\x00-\x1f\x7f]+$")
    """What events call the site."""
    latitude: float = Field(ge=-90, le=90, examples=[19.43])
    """Degrees north."""
    longitude: float = Field(ge=-180, le=180, examples=[-99.13])
    """Degrees east."""
    min_mmi: float = Field(default=3.0, ge=1, le=12)
    """The expected Modified Mercalli intensity from which the site's `alert` is true. 3 is weak shaking."""
    amplification_mmi: float = Field(default=0.0, ge=-2, le=4)
    """Added to the site's intensity, for its ground: about -0.5 on rock, 1 on soft soil, 2 on a lake bed."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `NAME=LAT,LON`, or `NAME=LAT,LON,MIN_MMI`.

        >>> Site.parse("cdmx=19.43,-99.13").longitude
        -99.13
        """
        name, _, place = text.rpartition("=")
        form = f"the site {text!r} is not NAME=LAT,LON in decimal degrees, such as cdmx=19.43,-99.13"
        try:
            numbers = [float(part.replace("−", "-")) for part in place.split(",")]
        except ValueError:
            raise ValueError(form) from None
        if not name.strip() or len(numbers) not in (2, 3):
            raise ValueError(form)
        fields = dict(zip(("latitude", "longitude", "min_mmi"), numbers, strict=False))
        try:
            return cls(name=name.strip(), **fields)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"the site {text!r} has a bad {first['loc'][0]}: {first['msg']}") from None


class Layer(Section):
    """One flat layer of a velocity model. The last one has no bottom."""

    top_km: float = Field(ge=0, le=700, examples=[0.0])
    """The depth of the layer's top."""
    vp_km_s: float = Field(ge=0.5, le=14, examples=[5.8])
    """The P speed."""
    vs_km_s: float = Field(ge=0.1, le=8, examples=[3.4])
    """The S speed."""

    @model_validator(mode="after")
    def _p_is_faster(self) -> Self:
        if self.vs_km_s >= self.vp_km_s:
            raise ValueError("vs_km_s must be less than vp_km_s")
        return self


class NetworkSettings(Section):
    """How the triggers of several stations become an event."""

    min_stations: int = Field(default=3, ge=2, le=20)
    """How many stations must fit one source. More are awaited while chance could explain the fit."""
    min_strong_stations: int = Field(default=2, ge=2, le=20)
    """How many are enough when each of them has raised an alarm."""
    false_events_per_year: float = Field(default=0.2, gt=0, le=1e9)
    """How often unrelated triggers may line up by chance. More gives earlier and smaller events."""
    min_magnitude: float = Field(default=0.0, ge=-2, le=9)
    """An event is published once it reaches this size. One that cannot be sized is always published."""
    min_aftershock_magnitude: float = Field(default=3.0, ge=-2, le=9)
    """The same, for 15 minutes after a nearby event that was larger by a unit or more."""
    coincidence_s: float = Field(default=10.0, gt=0, le=60)
    """For stations without coordinates: how close together their onsets must be."""
    final_after_s: float = Field(default=60.0, ge=10, le=600)
    """An event is final this long after its first onset, or later while its waves or its data are awaited."""
    layers: tuple[Layer, ...] = Field(default=(), max_length=50)
    """A velocity model, top layer first. With none, travel times are those of iasp91."""

    @field_validator("layers")
    @classmethod
    def _from_the_surface_down(cls, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        if layers and layers[0].top_km != 0:
            raise ValueError("the first layer must have top_km = 0")
        if any(upper.top_km >= lower.top_km for upper, lower in pairwise(layers)):
            raise ValueError("each layer's top_km must be deeper than the one before")
        return layers
