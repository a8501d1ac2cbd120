"""A result's network as lines on a page, for both maps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.data.geometry import systems
from secondbest.data.geometry.lines import courses
from secondbest.data.problem.unit_names import MILE
from secondbest.report.layout import link_ends
from secondbest.solvers.results.result import Result, link_details

_EARTH_RADIUS = 6_378_137
# Up to so many nodes, links are drawn bowed and nodes are named.
FEW_NODES = 40


@dataclass(frozen=True)
class Drawing:
    """Where everything is drawn.

    Attributes:
        names, places: By node. A place is NaN if it is not known.
        lines: By link, its vertices. Each lies a little to its right, so that both ways show.
        outlines: The rings of the cordons.
        to_scale: Whether the places were given, and not made up.
        on_earth: Whether they are in Web Mercator, as street maps are.
        scale: The length of one unit of the drawing and the unit of that length, if known.
    """

    names: list[str]
    places: Floats
    lines: list[Floats]
    outlines: list[Floats]
    to_scale: bool
    on_earth: bool
    scale: tuple[float, str] | None

    @classmethod
    def of(cls, result: Result) -> "Drawing":
        """Lay out a result. One that was loaded has no geometry, so its links are straight."""
        names, places, ends, to_scale = link_ends(result)
        details = link_details(result)
        facts = details.problem.reading.links if details and to_scale else None
        crs = systems.DEGREES if result.geographic and to_scale else facts and facts.crs
        shapes = facts.shapes if facts and len(facts.shapes or ()) == len(ends) else None
        course = courses(places[ends[:, 0]], places[ends[:, 1]], shapes)
        lines = course.lines
        outlines = (
            [np.array(ring) for c in result.cordons for ring in c.outline] if to_scale else []
        )
        if crs:
            places, *parts = _to_web_mercator([places, *lines, *outlines], crs)
            lines, outlines = parts[: len(lines)], parts[len(lines) :]
        scale = _scale(result, places, ends, bool(crs)) if to_scale else None
        if len(names) <= FEW_NODES:
            bowed = _bowed(places, ends)
            lines = [
                line if is_drawn else arc
                for line, is_drawn, arc in zip(lines, course.drawn, bowed, strict=True)
            ]
        else:
            lines = _to_the_right(lines)
        return cls(names, places, lines, outlines, to_scale, bool(crs), scale)


def _to_web_mercator(parts: list[Floats], crs: str) -> list[Floats]:
    """Convert several arrays of points to Web Mercator."""
    east, north = np.radians(systems.transformed(np.concatenate(parts), crs, systems.DEGREES)).T
    points = _EARTH_RADIUS * np.column_stack([east, np.arcsinh(np.tan(north.clip(-1.5, 1.5)))])
    return np.split(points, np.cumsum(list(map(len, parts)))[:-1])


def _scale(result: Result, places: Floats, ends: Ints, on_earth: bool) -> tuple[float, str] | None:
    """Find the length of one unit of the drawing: by the latitude, or else by the links."""
    if on_earth:
        kilometres = 1e-3 / float(np.cosh(np.nanmean(places[:, 1]) / _EARTH_RADIUS))
        return (kilometres / MILE, "mi") if result.distance_unit == "mi" else (kilometres, "km")
    if (details := link_details(result)) is None:
        return None
    facts, length, unit = details.problem.reading.links, details.problem.stated_network.length, None
    if facts.kilometres is not None and facts.kilometres.size == len(ends):
        unit, kilometres = facts.distance_unit
        length = facts.kilometres / kilometres
    apart = np.hypot(*(places[ends[:, 1]] - places[ends[:, 0]]).T)
    if length is None or not (known := (apart > 0) & (length[: len(ends)] > 0)).any():
        return None
    return float(np.median(length[: len(ends)][known] / apart[known])), unit or "× length unit"


def _bowed(places: Floats, ends: Ints) -> Floats:
    """Bow each link to its right, and parallel ones by more, so that none hides another."""
    seen, rank = Counter[tuple[int, int]](), []
    for tail, head in ends.tolist():
        rank.append(seen[tail, head])
        seen[tail, head] += 1
    alone = np.array([seen[t, h] == 1 and (h, t) not in seen for t, h in ends.tolist()])
    start, step = places[ends[:, 0]], places[ends[:, 1]] - places[ends[:, 0]]
    sideways = step[:, ::-1] * [1, -1] * (0.09 * (1 + 2 * np.array(rank)) * ~alone)[:, None]
    share = np.linspace(0, 1, 13)[None, :, None]
    return start[:, None] + share * step[:, None] + 4 * share * (1 - share) * sideways[:, None]


def _to_the_right(lines: list[Floats]) -> list[Floats]:
    """Shift each line to its right, by a small share of its own length or of a typical one."""
    steps = np.array([line[-1] - line[0] for line in lines])
    lengths = np.hypot(*steps.T)
    share = 0.03 * np.minimum(1, np.nanmedian(lengths) / np.where(lengths > 0, lengths, np.inf))
    shifts = steps[:, ::-1] * [1, -1] * share[:, None]
    return [line + shift for line, shift in zip(lines, shifts, strict=True)]
