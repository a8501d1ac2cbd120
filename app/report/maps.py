"""The map: which links are tolled, and where traffic rises and falls."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from secondbest.data.arrays import Floats
from secondbest.report.drawing import FEW_NODES, Drawing
from secondbest.report.effects import Effects
from secondbest.report.lettering import Lettering, drawable
from secondbest.report.measures import Measures, number
from secondbest.report.style import BLUE, GOLD, GREY, INK, ORANGE, Plot, add_legend, figure_of
from secondbest.solvers.results.result import Result

# Past this count, toll labels would hide the map.
_LABELLED_TOLLS = 12
# Tolls that span less than this share of the network get a close-up.
_CLOSE_UP = 0.45


def plot_map(result: Result, ax: Axes | None = None) -> Plot:
    """Draw the network, with its tolls, any cordon and the changes in flow.

    Args:
        result: Where it changes no flow, the flows themselves are drawn.
        ax: Matplotlib axes to draw in. By default a new figure is made, which has a close-up too if
            the tolls lie in one part of a large network.

    Returns:
        A Matplotlib figure. A name that no installed font can draw stands as a number, and the
        figure's `key` has those names.

    Examples:
        >>> sb.plot_map(sb.evaluate("nine-node", "5:7=8")).savefig("map.png")
    """
    drawing = Drawing.of(result)
    whole = np.array([np.nanmin(drawing.places, axis=0), np.nanmax(drawing.places, axis=0)])
    window = None if ax else _where_the_tolls_are(result, drawing, whole)
    panels = [ax] if ax else _new_panels(whole, len(drawing.names), window is not None)
    handles = _draw(panels[0], result, drawing, close=False)
    panels[0].margins(0.06)
    if window is not None:
        _draw(panels[1], result, drawing, close=True)
        panels[1].set(xlim=window[:, 0], ylim=window[:, 1], title="Close-up")
        for axes in panels:
            width, height = np.ptp(window, axis=0)
            frame = Rectangle(tuple(window[0]), width, height, fill=False, color=INK, lw=0.7)
            # In the close-up the frame lies on the edge, where clipping would hide some sides.
            axes.add_patch(frame).set(zorder=7, clip_on=axes is panels[0])
    figure = figure_of(panels[0])
    if len(drawing.names) <= FEW_NODES:
        figure.key = _mark_nodes(panels[0], drawing.names, drawing.places, drawing.lines)
    if drawing.scale:
        for axes in panels:
            _add_scale_bar(axes, *drawing.scale)
    title = None if drawing.to_scale else "Drawn layout, not to scale"
    add_legend(panels[0], 3, "lower center", handles=handles, title=title, title_fontsize="small")
    return figure


def _new_panels(whole: Floats, nodes: int, with_close_up: bool) -> list[Axes]:
    """Make a figure that has the shape of the network."""
    if with_close_up:
        return list(Plot(figsize=(10.5, 6.2), layout="constrained").subplots(1, 2))
    width, height = np.ptp(whole, axis=0)
    height = float(np.clip(7.5 * height / (width or 1e-9), 3, 6 if nodes < 12 else 9))
    return [Plot(figsize=(7.5, height + 0.5), layout="constrained").add_subplot()]


def _where_the_tolls_are(result: Result, drawing: Drawing, whole: Floats) -> Floats | None:
    """Return two corners of a square around the scheme, or None if that is most of the map."""
    changed = {link.id for link, _ in Effects(result).new_tolls}
    changed |= {link for each in result.built for link in each.links}
    parts = [
        line for line, link in zip(drawing.lines, result.links, strict=True) if link.id in changed
    ]
    points = np.concatenate([np.zeros((0, 2)), *parts, *drawing.outlines])
    if len(drawing.names) <= FEW_NODES or not len(
        points := points[np.isfinite(points).all(axis=1)]
    ):
        return None
    size, extent = np.ptp(points, axis=0).max(), np.ptp(whole, axis=0).max()
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, max(0.8 * size, 0.03 * extent)
    return np.array([middle - half, middle + half]) if size < _CLOSE_UP * extent else None


def _draw(axes: Axes, result: Result, drawing: Drawing, close: bool) -> list[Line2D]:
    """Draw the links, the tolls and the cordons, and return the entries of their legend."""
    flow = np.array([link.flow for link in result.links])
    change = flow - result.flows.get("untolled", flow)
    changed = abs(change).max() > 1e-6 * flow.max()
    amount, small = abs(change) if changed else flow, len(drawing.names) <= FEW_NODES
    axes.set_aspect("equal")
    axes.set_axis_off()
    thinnest = 1 if small else 0.5 if close else 0.35 if flow.size < 10_000 else 0.15
    axes.add_collection(LineCollection(drawing.lines, colors=GREY, linewidths=thinnest))
    order = np.argsort(amount)
    order = order[amount[order] > 0.01 * amount.max()]
    colours = np.where(change > 0, ORANGE, BLUE) if changed else np.full(flow.size, BLUE)
    widths = (6 if small or close else 3.5) * amount[order] / (amount.max() or 1) + 0.6 * thinnest
    lines = [drawing.lines[a] for a in order]
    axes.add_collection(
        LineCollection(lines, colors=colours[order], linewidths=widths, capstyle="round")
    )
    ends = {"less traffic, by": (-change.min(), BLUE), "more traffic, by": (change.max(), ORANGE)}
    handles = [
        Line2D([], [], color=colour, linewidth=3, label=f"{what} up to {number(most, 3)}")
        for what, (most, colour) in (ends if changed else {"flow,": (flow.max(), BLUE)}).items()
        if most > 0.01 * amount.max()
    ]
    for n, ring in enumerate(drawing.outlines):
        (outline,) = axes.plot(*ring.T, "--", color=INK, linewidth=1.2, zorder=4, label="cordon")
        handles += [] if n else [outline]
    return handles + _mark_tolls(axes, result, drawing, close)


def _mark_tolls(axes: Axes, result: Result, drawing: Drawing, close: bool) -> list[Line2D]:
    """Mark the tolled links: with their amounts if few, and otherwise by a gold line beneath."""
    tolls = np.array([link.toll for link in result.links])
    if not (tolled := np.flatnonzero(tolls)).size:
        return []
    lines, small = [drawing.lines[a] for a in tolled], len(drawing.names) <= FEW_NODES
    width = 10 if small or close else 5 if tolled.size < 60 else 2.5
    if (small or close) and tolled.size <= _LABELLED_TOLLS:
        box = {"boxstyle": "round,pad=0.2", "facecolor": GOLD, "edgecolor": INK, "linewidth": 0.5}
        for line, toll in zip(lines, tolls[tolled], strict=True):
            x, y = _along(line, 1 / 3)
            if np.isfinite(x + y):
                axes.text(
                    x, y, number(toll, 3), size=8, ha="center", va="center", bbox=box, zorder=5
                )
    if not small or tolled.size > _LABELLED_TOLLS:
        axes.add_collection(
            LineCollection(lines, colors=GOLD, linewidths=width, capstyle="round", zorder=0.5)
        )
    label = (
        f"{drawable(Measures(result.units).money.titled('toll'))}, up to {number(tolls.max(), 3)}"
    )
    return [Line2D([], [], color=GOLD, linewidth=7, label=label)]


def _along(line: Floats, share: float) -> Floats:
    """Return the point at this share of a line's vertices."""
    return np.array([np.interp(share, np.linspace(0, 1, len(line)), each) for each in line.T])


def _add_scale_bar(axes: Axes, length_per_unit: float, unit: str) -> None:
    """Draw a bar of a round length, which is up to a fifth of the map's width."""
    axes.autoscale_view()
    fifth = np.ptp(axes.get_xlim()) * length_per_unit / 5
    power = 10 ** np.floor(np.log10(fifth))
    length = max(step * power for step in (1, 2, 5) if step * power <= fifth)
    label, font = f"{number(length, 2)} {unit}", FontProperties(size="small")
    bar = AnchoredSizeBar(
        axes.transData, length / length_per_unit, label, "lower left", fontproperties=font, sep=3
    )
    bar.patch.set(edgecolor="none", alpha=0.8)
    bar.set_zorder(8)
    axes.add_artist(bar)


def _mark_nodes(
    axes: Axes, names: list[str], places: Floats, lines: list[Floats]
) -> dict[str, str]:
    """Draw the nodes' names and the links' arrows, and return the key to numbered names."""
    letters = Lettering(names, 14)
    box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": INK, "linewidth": 0.7}
    for name, (x, y) in zip(names, places, strict=True):
        if np.isfinite(x):
            centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 6}
            axes.text(x, y, letters(name), size=8, family=letters.families, bbox=box, **centred)
    size = 20 if len(names) < 12 else 11
    arrow = {"arrowstyle": "-|>", "color": INK, "linewidth": 0, "mutation_scale": size}
    for line in (line for line in lines if np.isfinite(line).all()):
        tip, back = (tuple(_along(line, share)) for share in (3 / 4, 2 / 3))
        axes.annotate("", tip, back, arrowprops=arrow | {"shrinkB": 0}, zorder=4)
    return letters.key
