"""What the page's Bokeh plots share."""

from typing import Any, NamedTuple

import numpy as np
from bokeh.models import AdaptiveTicker, ColumnDataSource, CustomJSTickFormatter, DataRange1d
from bokeh.plotting import figure

from dmcl.core.tables import Array, Table

INK, FAINT, GRID = "#1c2430", "#aab3bf", "#edf0f4"

Plot = Any  # Bokeh's own annotations differ between its releases


class Check(NamedTuple):
    title: str
    plot: Plot
    caption: str


def new_plot(across: str, up: str, height: int = 290, **options: Any) -> Plot:
    plot: Plot = figure(
        x_axis_label=across,
        y_axis_label=up,
        height=height,
        sizing_mode="stretch_width",
        **{"tools": "pan,wheel_zoom,reset,save", "toolbar_location": "above", **options},
    )
    plot.toolbar.logo = None  # which is a link
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_label_text_color = INK
    plot.grid.grid_line_color = GRID
    return plot


def new_map(
    across: str, up: str, height: int, aspect: float = 1.0, east_left: bool = False, **more: Any
) -> Plot:
    """A plot that keeps shapes true at any size."""
    ranges = {
        "x_range": DataRange1d(flipped=east_left, range_padding=0.04),
        "y_range": DataRange1d(range_padding=0.04),
    }
    return new_plot(across, up, height, match_aspect=True, aspect_scale=1 / aspect, **ranges, **more)


def label_decades(axis: Plot, steps: tuple[int, ...]) -> None:
    """In plain numbers. Bokeh's own labels collide on a short logarithmic axis."""
    ticks = [step * 10**power for power in range(11) for step in steps]
    axis.ticker, axis.major_label_overrides = ticks, {tick: f"{tick:,}" for tick in ticks}


def wrap_ra(plot: Plot) -> None:
    plot.xaxis.ticker = AdaptiveTicker(max_interval=60)
    plot.xaxis.formatter = CustomJSTickFormatter(code="return `${+(((tick % 360) + 360) % 360).toFixed(4)}`")


def source_of(name: str, table: Table) -> Any:
    """Four bytes a value keep the page small."""
    small: dict[str, Array] = {
        key: column.astype(np.float32 if column.dtype.kind == "f" else np.int32)
        for key, column in table.items()
    }
    return ColumnDataSource(dict(small), name=name)


def place_legend(plot: Plot, corner: str) -> None:
    plot.legend.update(
        location=corner, label_text_font_size="11px", spacing=0, padding=4, border_line_color=None
    )
