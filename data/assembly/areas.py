"""Which nodes, zones and links lie in an area. Its boundary belongs to it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.errors import InputError, counted, shortlist, warn
from secondbest.data.files import file_and_part
from secondbest.data.geometry import polygons, systems, wkt
from secondbest.data.geometry.lines import courses
from secondbest.data.problem.network import Network
from secondbest.data.problem.reading import Cordon, LinkFacts
from secondbest.data.readers.geojson import read_geojson
from secondbest.data.readers.sheets import LAYERED, layer_of


class Links(NamedTuple):
    """The user's links that enter an area, lie wholly in it, and have any part in it.

    Those that are `perhaps_into` have no geometry, and pass through it only if they are straight.
    """

    into: Flags
    within: Flags
    touching: Flags
    perhaps_into: Flags


class Area:
    """The polygons of a file, in the coordinates of a network."""

    def __init__(self, path: Path, network: Network, facts: LinkFacts) -> None:
        if network.coordinates is None:
            raise InputError(
                f"{path}: an area needs the nodes' coordinates; see 'nodes' under [network]"
            )
        self._path, self._network, self._facts = path, network, facts
        self._points = network.coordinates
        self._polygons = _read(path, facts.crs or (systems.DEGREES if network.geographic else None))
        self._placed: Flags = np.isfinite(self._points.sum(axis=1))
        if unplaced := int((~self._placed[network.road_nodes]).sum()):
            nodes = counted(unplaced, "node")
            warn(f"{path}: the links of {nodes} without coordinates are left out")

    def zones(self) -> Flags:
        """Mark the nodes inside, and each one without coordinates whose links mostly lead there."""
        inside = polygons.covered(self._points, self._polygons)
        if not inside.any():
            raise self._missed("node lies in")
        outside, (tail, head) = self._placed & ~inside, self._network.ends
        votes = np.bincount(tail, 1.0 * inside[head] - outside[head], inside.size)
        return inside | (~outside & (votes > 0))

    def links(self, relation: str) -> Flags:
        """Mark the links that go "into" the area, are "within" it, or are "touching" it."""
        found = self._related()
        chosen: Flags = getattr(found, relation)
        if not chosen.any() and not found.within.any():
            if relation == "touching":
                raise self._missed("link touches")
            self.zones()
        if relation == "into" and found.perhaps_into.any():
            ids = shortlist(self._network.links[a] for a in np.flatnonzero(found.perhaps_into))
            warn(
                f"{self._path}: into= leaves out links with no geometry and both ends outside, "
                f"but would cross the area if they were straight ({ids}); if they do cross it, "
                "add their ids, or use touching= with once = true"
            )
        return np.append(chosen, np.zeros(self._network.connectors, dtype=bool))

    def cordon(self, name: str) -> Cordon:
        """Describe the area for a report, with the links that lie around it.

        Those are the links outside whose middle is within half the area's radius of its outline.
        """
        from scipy.spatial import KDTree

        links, rings = self._related(), [ring for polygon in self._polygons for ring in polygon]
        corners = np.concatenate(rings)
        across = np.cos(np.radians(corners[:, 1].mean())) if self._network.geographic else 1.0
        steps = np.linspace(0, 1, 20)[:, None, None]
        outline = np.vstack([(r[:-1] + steps * np.diff(r, axis=0)).reshape(-1, 2) for r in rings])
        middles = self._points[np.array(self._network.ends)[:, : self._network.roads]].mean(axis=0)
        placed, distance = np.isfinite(middles).all(axis=1), np.full(len(middles), np.inf)
        distance[placed] = KDTree(outline * [across, 1]).query(middles[placed] * [across, 1])[0]
        radius = np.ptp(corners * [across, 1], axis=0).mean() / 2
        around = ~links.touching & (distance <= radius / 2)
        return Cordon(name, rings, links.into, links.within, around)

    def _related(self) -> Links:
        """Follow each link's course, segment by segment."""
        start, end = (self._points[nodes[: self._network.roads]] for nodes in self._network.ends)
        course = courses(start, end, self._facts.shapes)
        if astray := int(course.astray.sum()):
            warn(
                f"{self._path}: {counted(astray, 'link')} with a geometry that lies away from the "
                "nodes, taken to be straight; do the links and the nodes use the same coordinate "
                "system?"
            )
        vertices, sizes = np.concatenate(course.lines), np.array(list(map(len, course.lines)))
        last = np.cumsum(sizes) - 1
        first = last - sizes + 1
        # Links that meet at a node must agree on whether it is inside.
        vertices[first], vertices[last] = start, end
        inside = polygons.covered(vertices, self._polygons)
        outside = np.isfinite(vertices).all(axis=1) & ~inside
        # A segment goes by the vertex at which it starts.
        starts = np.setdiff1d(np.flatnonzero(outside), last)
        passing = starts[outside[starts + 1]]
        arrives, passes = np.zeros((2, len(vertices)), dtype=bool)
        arrives[starts] = inside[starts + 1]
        passes[passing] = polygons.crossing(
            vertices[passing], vertices[passing + 1], self._polygons
        )
        arriving, through, partly, leaving = (
            np.logical_or.reduceat(each, first) for each in (arrives, passes, inside, ~inside)
        )
        # A connector is no road, wherever it is drawn.
        road_through = through & ~np.isin(np.arange(through.size), self._facts.connectors)
        into = arriving | (road_through & course.drawn)
        return Links(into, ~leaving, partly | through, road_through & ~into)

    def _missed(self, finding: str) -> InputError:
        """Make the error for an area that holds no part of the network."""
        corners = np.concatenate([polygon[0] for polygon in self._polygons])
        return InputError(
            f"{self._path}: no {finding} this area, which spans {_extent(corners)}, while "
            f"the nodes span {_extent(self._points)}; are both in the same coordinates? If not, "
            "state the network's as 'crs' under [network]"
        )


def _read(path: Path, crs: str | None) -> list[polygons.Polygon]:
    """Read a file's polygons, in the system `crs` if both are known."""
    file, part = file_and_part(path)
    is_layered = file.suffix.lower() in LAYERED
    layer = layer_of(file, part, "area", None) if is_layered else read_geojson(path)
    shapes = [row[-1] for row in layer.rows] if layer.header[-1:] == ["geometry"] else []
    if not (found := [polygon for shape in shapes for polygon in wkt.polygons(shape)]):
        raise InputError(f"{path}: there is no Polygon or MultiPolygon in it")
    found = [[systems.transformed(ring, layer.crs, crs) for ring in rings] for rings in found]
    if any(np.isnan(ring).any() for rings in found for ring in rings):
        raise InputError(f"{path}: the area lies outside the network's coordinate system")
    return found


def _extent(points: Floats) -> str:
    """Describe the bounding box of some points."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    return f"({low[0]:.6g}, {low[1]:.6g}) to ({high[0]:.6g}, {high[1]:.6g})"
