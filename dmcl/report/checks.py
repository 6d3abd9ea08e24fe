"""The plots that a referee would ask for."""

import math
from collections.abc import Iterator

import numpy as np
from bokeh.models import ColorBar, LinearColorMapper
from bokeh.palettes import Blues256

from dmcl.core.tables import Array, take
from dmcl.cosmology.distances import GRAVITY
from dmcl.groups.properties import angles
from dmcl.kernels.elementary import LOG2_10
from dmcl.report.canvas import INK, Check, label_decades, new_map, new_plot, place_legend, wrap_ra
from dmcl.report.halo_counts import draw_halo_counts
from dmcl.report.labels import COLOURS
from dmcl.report.redshift_checks import draw_redshift_checks
from dmcl.report.view import View, along_arc, start_of_arc
from dmcl.sample.footprint import Footprint
from dmcl.sample.number_density import BIN_EDGES, COUNT_UNIT, FULL_SKY
from dmcl.sample.space import SOLAR_MAGNITUDE, Space
from dmcl.stages.footprint import kept_footprint
from dmcl.store.record import Record
from dmcl.store.store import Store

_PIXELS = 150_000
_FEWEST_FOR_A_DISPERSION = 5
_FEWEST_IN_A_BIN = 10


def draw_checks(store: Store, view: View, space: Space) -> list[Check]:
    record, source = store.record, kept_footprint(store)
    footprint = source() if source else None
    area = record.finished_run().parameters.selection.area or record.stats.area
    area = area or (footprint.area if footprint else None)
    checks = [_footprint(footprint, record.provenance.has_given_footprint)] if footprint else []
    if record.stats.histogram.any():
        checks.append(_redshifts(record, space, area))
    if audit := record.finished_run().audit:
        checks += draw_halo_counts(audit, record.stats.sky)
    checks += draw_redshift_checks(record.stats.counts, view)
    return [*checks, *_dispersions(view), *_satellites(view, space), *_multiplicities(record)]


def _footprint(footprint: Footprint, is_given: bool) -> Check:
    ra, dec = angles(*footprint.without_grades().draw(np.random.default_rng(0), 20_000).T)
    ra = along_arc(ra, start_of_arc(ra))
    rim = 0.03 * min(np.ptp(ra), np.ptp(dec)) + 1e-6
    west, width = ra.min() - rim, min(np.ptp(ra) + 2 * rim, 360)
    south, north = max(dec.min() - rim, -90), min(dec.max() + rim, 90)
    rows = int(np.clip(math.sqrt(_PIXELS * (north - south) / width), 50, _PIXELS // 50))
    up, across = np.radians(
        np.meshgrid(
            south + (np.arange(rows) + 0.5) / rows * (north - south),
            west + (np.arange(_PIXELS // rows) + 0.5) / (_PIXELS // rows) * width,
            indexing="ij",
        )
    ).reshape(2, -1)
    directions = np.column_stack([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)])
    image = footprint.completeness_at(directions).reshape(rows, -1).astype(np.float32)
    aspect = 1 / max(math.cos(math.radians(float(np.median(dec)))), 0.3)
    plot = new_map("RA [deg]", "Dec [deg]", 290, aspect, east_left=True)
    shade = LinearColorMapper(palette=Blues256[230:60:-1], low=1e-6, high=1, low_color="rgba(0, 0, 0, 0)")
    plot.image([image], west, south, width, north - south, color_mapper=shade)
    wrap_ra(plot)
    if footprint.is_graded:
        plot.add_layout(ColorBar(color_mapper=shade, title="Completeness", width=10), "right")
    origin = "as given" if is_given else "measured from the positions. If it misses a hole, give --footprint"
    return Check("Footprint", plot, f"{footprint.area:,.5g} square degrees, {origin}.")


def _redshifts(record: Record, space: Space, area: float | None) -> Check:
    below = np.append(0, np.cumsum(record.stats.histogram)) / COUNT_UNIT
    low, high = BIN_EDGES[np.searchsorted(below / below[-1], [1e-4, 0.997])]
    edges = np.linspace(max(1.05 * low - 0.05 * high - 1e-4, 0), 1.05 * high, 61)
    plot = new_plot("Redshift", f"Galaxies per {edges[1] - edges[0]:.2g} in redshift")
    counts = np.diff(np.interp(edges, BIN_EDGES, below))
    plot.quad(edges[:-1], edges[1:], counts, 0, color=COLOURS[5], line_color="white", legend_label="counted")
    is_given = record.finished_run().parameters.selection.number_density is not None
    if area:
        distance = space.cosmology.distance(edges)
        volume = np.diff(distance**3) * 4 * math.pi / 3 * area / FULL_SKY
        expected = volume / space.density.separation((distance[1:] + distance[:-1]) / 2) ** 3
        middle = (edges[1:] + edges[:-1]) / 2
        inside = np.ones(len(middle), bool)
        if (
            not is_given and len(space.density.distances) > 2
        ):  # beyond its range the fit is only held constant
            first, last = space.cosmology.redshift(space.density.distances[[0, -1]])
            inside = (middle >= first) & (middle <= last)
        label = "given" if is_given else "fit"
        plot.line(middle[inside], expected[inside], color=INK, line_width=2, legend_label=label)
    place_legend(plot, "top_right" if counts.argmax() < len(counts) / 2 else "top_left")
    caption = "The line should follow the selection, not the peaks and voids. Beyond it, n is held constant."
    return Check(
        "n(z)", plot, caption if area else "n(z) was given without an area, so it cannot be drawn here."
    )


def _dispersions(view: View) -> Iterator[Check]:
    if not (view.sky and "log_m200" in view.groups):
        return
    groups = take(view.groups, view.groups["multiplicity"] >= _FEWEST_FOR_A_DISPERSION)
    # A dynamical mass shows that the errors hide neither the dispersion nor that of such a halo.
    groups = take(groups, groups.get("log_m200_dynamical", groups["velocity_dispersion"]) > 0)
    if not len(mass := groups["log_m200"]):
        return
    plot = new_plot("log M200 [Msun/h]", "Velocity dispersion [km/s]", y_axis_type="log")
    label_decades(plot.yaxis, (1, 2, 5))
    plot.scatter(mass, groups["velocity_dispersion"], size=4, color=COLOURS[0], alpha=0.35, line_color=None)
    ends = np.array([mass.argmin(), mass.argmax()])
    physical = groups["r200"][ends] / (1 + np.median(groups["redshift"]))
    virial = np.sqrt(GRAVITY * 10 ** mass[ends] / (2 * physical))
    plot.line(mass[ends], virial, color=INK, line_dash="dashed", line_width=2, legend_label="sqrt(GM / 2R)")
    place_legend(plot, "bottom_right")
    caption = (
        f"{len(mass):,} groups of {_FEWEST_FOR_A_DISPERSION} or more with a dispersion above their redshift "
        "errors. The masses rest on richness and light, and in part on these dispersions."
    )
    yield Check("Dispersion against mass", plot, caption + view.caveat)


def satellite_fractions(values: Array, is_satellite: Array) -> tuple[Array, Array, Array]:
    """The middles of equal bins, the share of satellites in each, and its binomial error."""
    known = np.isfinite(values)
    if not known.any():
        return np.empty(0), np.empty(0), np.empty(0)
    edges = np.histogram_bin_edges(values[known], 14, tuple(np.percentile(values[known], [0.3, 99.7])))
    counts, satellites = (np.histogram(values[chosen], edges)[0] for chosen in (known, known & is_satellite))
    filled = counts >= _FEWEST_IN_A_BIN
    share = satellites[filled] / counts[filled]
    return ((edges[1:] + edges[:-1]) / 2)[filled], share, np.sqrt(share * (1 - share) / counts[filled])


def _satellites(view: View, space: Space) -> Iterator[Check]:
    if "is_central" not in view.galaxies:
        return
    galaxies = take(view.galaxies, view.galaxies["depth"] > 0) if view.sky else view.galaxies
    against = []
    if view.sky:
        hint = "It should fall smoothly in a flux-limited survey, and be level in a volume-limited one."
        against.append(("redshift", "Redshift", galaxies["depth"], hint))
    hint = "Bright galaxies should seldom be satellites. The errors count galaxies as independent."
    if (light := space.log_luminosity(galaxies)) is not None:
        label = "Absolute magnitude" if "abs_mag" in galaxies else "M - 5 log h, without K-correction"
        against.append(("brightness", label, SOLAR_MAGNITUDE - light / (0.4 * LOG2_10), hint))
    elif (mass := galaxies.get("stellar_mass")) is not None:
        against.append(("brightness", "log stellar mass", np.log10(np.where(mass > 0, mass, np.nan)), hint))
    meaning = "" if "central_row" in view.groups else " Every member but a group's brightest counts as one."
    for name, label, values, hint in against:
        middle, share, error = satellite_fractions(values, galaxies["is_central"] == 0)
        if len(middle):
            plot = new_plot(label, "Satellite fraction")
            plot.segment(middle, share - error, middle, share + error, color=COLOURS[0])
            plot.line(middle, share, color=COLOURS[0])
            plot.scatter(middle, share, size=6, color=COLOURS[0])
            plot.y_range.start = 0
            yield Check(f"Satellites against {name}", plot, hint + meaning + view.caveat)


def _multiplicities(record: Record) -> Iterator[Check]:
    run = record.finished_run()
    sizes, groups = (np.array(run.outcome.multiplicities[name], float) for name in ("multiplicity", "groups"))
    if len(sizes) and not run.tallies:  # with a truth, it is drawn beside that
        plot = new_plot("Members, M", "Groups with M or more", x_axis_type="log", y_axis_type="log")
        label_decades(plot.xaxis, (1, 3))
        cumulative = np.cumsum(groups[::-1])[::-1] - (sizes == 1) * record.stats.counts.excluded
        plot.line(sizes, cumulative, color=COLOURS[0])
        plot.scatter(sizes, cumulative, size=4, color=COLOURS[0])
        yield Check(
            "Multiplicity function", plot, "One group far beyond the rest would be a sign of percolation."
        )
