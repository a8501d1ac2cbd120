"""What all plots share. Figures are made without pyplot, so they need no screen."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GOLD, GREY, INK = "#1f6fb4", "#d95f02", "#ffd43b", "#b8bec6", "#22282f"


class Plot(Figure):
    """A figure that a notebook shows as the value of a cell."""

    def png(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        return picture.getvalue()

    _repr_png_ = png


def new_axes(xlabel: str, ylabel: str, size: tuple[float, float] = (6.4, 3.4)) -> tuple[Plot, Axes]:
    figure = Plot(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed")
    axes.yaxis.set_major_formatter("{x:,.9g}")
    return figure, axes
