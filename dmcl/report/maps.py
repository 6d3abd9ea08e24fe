"""The two maps, and the two plots of a chosen group. `page.js` finds their parts by name."""

from typing import Any

import numpy as np
from bokeh.models import (
    BooleanFilter,
    CDSView,
    ColorBar,
    CustomJS,
    HoverTool,
    LinearColorMapper,
    WheelZoomTool,
)
from bokeh.palettes import Viridis256
from matplotlib.ticker import MaxNLocator

from dmcl.core.tables import Table, length, pick
from dmcl.cosmology.distances import Cosmology
from dmcl.report.canvas import FAINT, INK, Plot, new_map, new_plot, source_of, wrap_ra
from dmcl.report.labels import COLOURS
from dmcl.report.view import View

_CHOSEN = "#d81b60"
_FARTHEST = 99.7  # the percentile of redshift that the wedge shows at first


def radius_column(view: View) -> str:
    return "r200" if "r200" in view.groups else "r100"


def shade_column(view: View) -> str | None:
    return next((name for name in ("p_member", "strength") if name in view.galaxies), None)


def along_label(view: View) -> str:
    """Of a member's offset along the line of sight. A photometric one is mostly error, and no velocity."""
    return "Redshift offset" if view.has_photometric_members else "Velocity" if view.sky else "Along z"


def draw_maps(view: View, cosmology: Cosmology) -> dict[str, Plot]:
    galaxies, groups = _columns(view, cosmology)
    sources = source_of("galaxies", galaxies), source_of("groups", groups)
    across, up, depth = view.labels
    tools: dict[str, Any] = {"tools": "pan,box_zoom,reset,save"}
    front = new_map(across, up, 480, view.aspect, view.sky, name="front", **tools)
    side_labels = ("Comoving distance [Mpc/h]", "Across RA [Mpc/h]") if view.sky else (across, depth)
    side = new_map(*side_labels, 340 if view.sky else 480, name="side", **tools)
    dots = _draw(front, *sources, ("across", "up"), ("width", "height"), view)
    front.x_range.renderers = front.y_range.renderers = [dots]
    dots = _draw(side, *sources, ("side_x", "side_y"), ("diameter", "diameter"), view)
    if view.sky:
        wrap_ra(front)
    side.x_range.renderers = side.y_range.renderers = [_guides(side, view, cosmology) if view.sky else dots]
    return {"front": front, "side": side, **_draw_group(view)}


def _middle_ra(view: View) -> float:
    ra = view.galaxies["across"]
    return float(ra.min() + ra.max()) / 2 if len(ra) else 0.0


def _columns(view: View, cosmology: Cosmology) -> tuple[Table, Table]:
    galaxies = pick(view.galaxies, ("across", "up", "depth", "group", "is_central", "p_central", "log_m200"))
    galaxies["colour"] = np.where(
        view.galaxies["multiplicity"] > 1, 1 + view.galaxies["group_id"] % len(COLOURS), 0
    )
    if shade := shade_column(view):
        galaxies["shade"] = view.galaxies[shade]
    groups = pick(view.groups, ("across", "up", "depth", "multiplicity", "log_m200"))
    groups["width"] = groups["height"] = groups["diameter"] = 2 * view.groups[radius_column(view)]
    for table in (galaxies, groups):
        table["side_x"], table["side_y"] = table["across"], table["depth"]
        if view.sky:
            distance = cosmology.distance(np.nan_to_num(table["depth"])) + 0 * table["depth"]
            turn = np.radians(table["across"] - _middle_ra(view))
            table["side_x"], table["side_y"] = distance * np.cos(turn), distance * np.sin(turn)
    if view.sky:
        groups["distance"] = np.hypot(groups["side_x"], groups["side_y"])
        groups["height"] = np.minimum(np.degrees(groups["diameter"] / groups["distance"]), 180)
        groups["width"] = np.minimum(groups["height"] / np.cos(np.radians(groups["up"])), 360)
    return galaxies, groups


def _draw(
    plot: Plot, galaxies: Plot, groups: Plot, at: tuple[str, str], size: tuple[str, str], view: View
) -> Plot:
    """Returns the galaxies' renderer."""
    slices = [CDSView(filter=BooleanFilter(name=f"{plot.name} {each.name}")) for each in (galaxies, groups)]
    palette = LinearColorMapper(palette=[FAINT, *COLOURS], low=-0.5, high=len(COLOURS) + 0.5)
    dots = plot.scatter(
        *at,
        source=galaxies,
        view=slices[0],
        size=float(np.clip(400 / np.sqrt(1 + length(view.galaxies)), 1.6, 5)),
        fill_color={"field": "colour", "transform": palette},
        line_color=None,
        name=f"{plot.name} dots",
    )
    shared = {"source": groups, "view": slices[1], "fill_alpha": 0}
    plot.ellipse(*at, *size, line_color=INK, line_alpha=0.3, line_width=0.6, **shared)
    handles = plot.scatter(*at, size=9, line_color=None, **shared)  # for the pointer to hover over
    marker = source_of(f"{plot.name} marker", dict.fromkeys(("x", "y", "width", "height"), np.empty(0)))
    outline = {"source": marker, "fill_alpha": 0, "line_color": _CHOSEN, "line_width": 2}
    plot.scatter("x", "y", marker="square", size=26, **outline)
    plot.ellipse("x", "y", "width", "height", **outline)
    facts = [("Members", "@multiplicity"), *([("log M200", "@log_m200{0.00}")] * ("log_m200" in view.groups))]
    wheel = WheelZoomTool(modifiers="ctrl")  # without that key, the wheel scrolls the page
    plot.add_tools(wheel, HoverTool(renderers=[handles], tooltips=facts, visible=False))
    plot.toolbar.active_scroll = wheel
    plot.js_on_event("tap", CustomJS(code="dispatchEvent(new CustomEvent('maptap', {detail: cb_obj}))"))
    return dots


def _guides(plot: Plot, view: View, cosmology: Cosmology) -> Plot:
    """Arcs of equal redshift. Returns the wedge's outline."""
    redshift, ra = view.galaxies["depth"][view.galaxies["depth"] > 0], view.galaxies["across"]
    farthest = float(np.percentile(redshift, _FARTHEST)) if len(redshift) else 0.1
    turns = np.radians(np.linspace(-0.5, 0.5, 181) * (max(np.ptp(ra), 0.1) if len(ra) else 1.0))
    ticks = np.array([z for z in MaxNLocator(5).tick_values(0, farthest) if 0 < z < farthest])
    *radii, end = cosmology.distance(np.append(ticks, farthest))
    labelled = min(turns[-1], np.pi / 2)
    plot.height = 600 if turns[-1] > 0.5 else plot.height
    for z, radius in zip(ticks, radii, strict=True):
        plot.line(radius * np.cos(turns), radius * np.sin(turns), color=INK, alpha=0.3, line_dash="dotted")
        at = [radius * np.cos(labelled)], [radius * np.sin(labelled)]
        plot.text(*at, [f"z = {z:.3g}"], text_font_size="11px", text_color=INK, text_align="right")
    plot.grid.visible = False
    return plot.line(*(np.pad(end * part(turns), 1) for part in (np.cos, np.sin)), color=FAINT)


def _draw_group(view: View) -> dict[str, Plot]:
    names = ("x", "y", "radius", "along", "shade")
    others, members, missed, central, ring = (
        source_of(name, dict.fromkeys(names, np.empty(0)))
        for name in ("others", "members", "missed", "central", "ring")
    )
    labels = ("East [Mpc/h]", "North [Mpc/h]") if view.sky else ("Along x [Mpc/h]", "Along y [Mpc/h]")
    face = new_map(*labels, 340, east_left=view.sky, name="face")
    phase = new_plot(
        "Projected radius [Mpc/h]",
        f"{along_label(view)} [{'km/s' if view.sky else 'Mpc/h'}]",
        340,
        name="phase",
    )
    shade = LinearColorMapper(palette=Viridis256[::-1], low=0, high=1)
    face.ellipse(0, 0, "x", "x", source=ring, fill_alpha=0, line_color=INK, line_dash="dashed")
    phase.vspan("radius", source=ring, line_color=INK, line_dash="dashed")
    for plot, at in ((face, ("x", "y")), (phase, ("radius", "along"))):
        plot.scatter(*at, source=others, marker="x", size=5, color=FAINT)
        colour = {"field": "shade", "transform": shade} if shade_column(view) else COLOURS[0]
        for source, marker, size in ((members, "circle", 8), (missed, "triangle", 11)):
            plot.scatter(
                *at,
                source=source,
                marker=marker,
                size=size,
                fill_color=colour,
                line_color=INK,
                line_width=0.4,
            )
        plot.scatter(*at, source=central, marker="star", size=19, fill_color=_CHOSEN, line_color="white")
    if name := shade_column(view):
        phase.add_layout(ColorBar(color_mapper=shade, title=name, width=10, padding=4), "right")
    return {"face": face, "phase": phase}
