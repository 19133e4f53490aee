"""Figures that go straight to a file, and look the same whatever the user's matplotlib settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

_STYLE = {
    "font.size": 9.5,
    "figure.dpi": 200,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}


@contextmanager
def saved_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of a size in inches, which is written to `path` when the block ends."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((width, height))
        FigureCanvasAgg(figure)
        yield figure
        # One pass of layout, above any legend. A layout engine would measure every label three times.
        footers = [footer.get_window_extent().y1 for footer in (*figure.legends, *figure.texts)]
        bottom = max(footers, default=0) / figure.bbox.height
        TightLayoutEngine(pad=0.5, w_pad=1, h_pad=0.8, rect=(0, bottom, 1, 1)).execute(figure)
        figure.savefig(path, pil_kwargs={"compress_level": 3})


def grid_shape(count: int) -> tuple[int, int]:
    """Rows and columns for that many panels."""
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3 if count <= 15 else 4
    return -(-count // columns), columns


def add_panels(figure: Figure, count: int) -> list[Axes]:
    grid = figure.add_gridspec(*grid_shape(count))
    return [figure.add_subplot(grid[index]) for index in range(count)]
