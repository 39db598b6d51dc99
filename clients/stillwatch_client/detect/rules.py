"""What one camera's owner wants to hear about."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from stillwatch_codec.errors import SettingsError

Polygon: TypeAlias = tuple[tuple[float, float], ...]  # corners as (x, y), from 0 to 1

DEFAULT_SENSITIVITY = 50
SENSITIVITY_RANGE = (1, 100)
PIXEL_ASPECT_RANGE = (0.25, 4.0)


class Zone(NamedTuple):
    name: str
    points: Polygon


@dataclass(frozen=True, slots=True)
class Rules:
    """Zones name where motion was. Motion in an ignored area raises nothing."""

    sensitivity: int = DEFAULT_SENSITIVITY
    zones: tuple[Zone, ...] = ()
    ignored: tuple[Polygon, ...] = ()
    pixel_aspect: float | None = None  # a pixel's width over its height, if it is known

    def __post_init__(self) -> None:
        low, high = SENSITIVITY_RANGE
        if not low <= self.sensitivity <= high:
            raise SettingsError(f"sensitivity must be from {low} to {high}, not {self.sensitivity}")
        narrowest, widest = PIXEL_ASPECT_RANGE
        if self.pixel_aspect is not None and not narrowest <= self.pixel_aspect <= widest:
            raise SettingsError(f"the pixel aspect must be from {narrowest:g} to {widest:g}, not {self.pixel_aspect:g}")
        for zone in self.zones:
            _check_polygon(f"zone {zone.name!r}", zone.points)
        for polygon in self.ignored:
            _check_polygon("an ignored area", polygon)

    @property
    def least_share(self) -> float:
        """Of the picture, that a thing must cover: 3% at the lowest sensitivity, and a hundredth of that 49 higher."""
        return float(0.03 * 100 ** ((1 - self.sensitivity) / 49))

    @property
    def eagerness(self) -> float:
        """Divides how far a thing must travel: from a half to 2."""
        return float(2 ** ((self.sensitivity - DEFAULT_SENSITIVITY) / 50))


def _check_polygon(what: str, points: Polygon) -> None:
    if len(points) < 3:
        raise SettingsError(f"{what} needs at least 3 corners, not {len(points)}")
    for point in points:
        if len(point) != 2 or not all(0 <= value <= 1 for value in point):
            raise SettingsError(f"{what} has the corner {point}, but a corner is x and y, each from 0 to 1")
