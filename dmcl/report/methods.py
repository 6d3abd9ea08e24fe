"""A run in words that can go into a paper."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dmcl.core.tables import describe_box
from dmcl.haloes.common.observables import brightness_role
from dmcl.haloes.versions import constants_of, shipped_probability_weights, version_of
from dmcl.sample.redshifts import LARGEST_SPECTROSCOPIC_ERROR, PEAKS
from dmcl.store.record import Record, Run

_REFERENCES = {
    "Asad, Calderon, Berlind": "Asad M., Calderon V., Berlind A., the ECO mocks, "
    "github.com/MehnaazAsad/RESOLVE_Statistics",
    "Beers, Flynn & Gebhardt 1990": "Beers T. C., Flynn K., Gebhardt K., 1990, AJ, 100, 32",
    "Croton et al. 2016": "Croton D. J. et al., 2016, ApJS, 222, 22",
    "Diemer & Joyce 2019": "Diemer B., Joyce M., 2019, ApJ, 871, 168",
    "Driver et al. 2022": "Driver S. P. et al., 2022, MNRAS, 513, 439",
    "Eisenstein & Hu 1998": "Eisenstein D. J., Hu W., 1998, ApJ, 496, 605",
    "Navarro, Frenk & White 1997": "Navarro J. F., Frenk C. S., White S. D. M., 1997, ApJ, 490, 493",
    "Nelson et al. 2015": "Nelson D. et al., 2015, Astronomy and Computing, 13, 12",
    "Robotham et al. 2011": "Robotham A. S. G. et al., 2011, MNRAS, 416, 2640",
    "Springel et al. 2005": "Springel V. et al., 2005, Nature, 435, 629",
    "Stothert, Norberg & Baugh 2019": "Stothert L., Norberg P., Baugh C. M., 2019, MNRAS, 485, L126",
    "Tinker et al. 2008": "Tinker J. et al., 2008, ApJ, 688, 709",
    "Van Dongen 2000": "Van Dongen S., 2000, PhD thesis, University of Utrecht",
    "Vogelsberger et al. 2014": "Vogelsberger M. et al., 2014, MNRAS, 444, 1518",
}
_CYLINDER = (
    "a cylinder of {b_perp:g} mean separations across and {b_los:g} along the line of sight (as in "
    "Robotham et al. 2011), capped at {max_perp:g} and {max_los:g} Mpc/h"
)
_FLOOR = "; chances under {min_probability:g} were dropped."
_LINKS = {
    "fixed": "Galaxies closer than {link_length:g} Mpc/h were linked.",
    "density": "Galaxies were linked within {link_length:g} Mpc/h times the power {beta:g} of their density "
    "contrast, smoothed over {sigma:g} Mpc/h.",
    "cylinder": f"Galaxies were linked within {_CYLINDER}.",
    "probabilistic": "Each pair was weighted by its chance, given the redshift errors, of lying within "
    f"{_CYLINDER}{_FLOOR}",
    "calibrated": f"Each pair was weighted by its chance of sharing a halo, as fitted on a mock{_FLOOR}",
    "halo": "Galaxies were shared out between haloes in version {version} of dmcl's "
    "iterative halo model, by {profile}. From that, a network fitted on {fitted_on} gave each pair's chance "
    f"of sharing a halo{_FLOOR}",
}
_SKY_PROFILE = "a softened projected NFW profile (Navarro, Frenk & White 1997) and a Gaussian in redshift"
_OCCUPATION = (
    "the satellites that an occupation model expects in a softened projected NFW profile (Navarro, Frenk & "
    "White 1997), averaged over each galaxy's distribution in redshift"
)
_BOX_PROFILE = "their distances in halo radii"
_MASSES = (
    "Each halo mass (M200, at 200 times the mean density) is the mean of a posterior, given the group's "
    "{evidence}. The prior is the mass function of Tinker et al. 2008 {when}, for \u03a9m = {omega_m:g}, "
    "\u03c38 = {sigma_8:g}, ns = {spectral_index:g}, h = {little_h:g} and the transfer function of "
    "Eisenstein & Hu 1998{rescaled}. The scale of light and the abundance of satellites "
    "(A = {abundance:.3g}) were set by the catalogue's own counts under that mass function, so the masses do "
    "not measure it. Centrals were chosen by {centrals}. The probabilities of being a central, a member and "
    "a real group come from networks fitted on {fitted_on}."
)
_CONVERSION = (
    "Masses within multiples of the critical density assume an NFW profile with the concentrations of "
    "Diemer & Joyce 2019."
)
_RANKINGS = {
    "abs_mag": "absolute magnitude",
    "apparent_mag": "luminosity, from their apparent magnitudes without a K-correction",
    "stellar_mass": "stellar mass",
}
_OUTDATED_MASSES = (
    "The halo masses and centrals are by a method that fails on real surveys (abundance matching on total "
    "light, with fitted corrections). Run dmcl again before you use them."
)


class Methods(NamedTuple):
    paragraph: str
    references: list[str]


def describe_methods(record: Record, photometric: int) -> Methods:
    """`photometric` counts the galaxies with that kind of redshift."""
    run, stats = record.finished_run(), record.stats
    links: Any = run.parameters.links
    numbers = links.get("halo_model", {})
    weights, has_spectra = run.parameters.halo_weights, stats.usable > photometric
    has_distributions = bool(weights and constants_of(weights).mixture_on_sky)
    of_halo_model = {
        "version": numbers.get("version"),
        "fitted_on": numbers.get("fitted_on", "mocks"),
        "profile": (_OCCUPATION if has_distributions else _SKY_PROFILE) if stats.sky else _BOX_PROFILE,
    }
    sentences = [
        f"We found groups among {stats.galaxies:,} galaxies with dmcl {record.dmcl_version}, which follows "
        "Stothert, Norberg & Baugh 2019.",
        *_selection(record),
        *(_redshifts(record, photometric) if stats.sky else ()),
        _volume(record),
        *_ranking(record),
        _LINKS[links["model"]].format_map({**links, **of_halo_model}),
        "Groups are the connected sets of links (friends-of-friends)."
        if run.parameters.inflation == 1
        else f"The links were divided into groups by Markov clustering (Van Dongen 2000) at inflation "
        f"{run.parameters.inflation:g}.",
    ]
    if weights:
        sentences += [_masses(run, has_spectra), *[_CONVERSION] * stats.sky]
    if stats.sky and has_spectra:
        only_spectra = has_distributions and stats.placed > stats.usable - photometric
        sentences.append(
            "Velocity dispersions are gapper estimates (Beers, Flynn & Gebhardt 1990)"
            f"{' from the members with spectra' * only_spectra}"
            f"{', less the redshift errors' * ('redshift_error' in stats.columns)}."
        )
    counts = [
        (size, count) for size, count in zip(*run.outcome.multiplicities.values(), strict=True) if size > 1
    ]
    sentences.append(
        f"There are {sum(count for _, count in counts):,} groups of two or more, which hold "
        f"{sum(size * count for size, count in counts):,} galaxies."
    )
    paragraph = " ".join(sentences)
    return Methods(paragraph, [reference for cited, reference in _REFERENCES.items() if cited in paragraph])


def _masses(run: Run, has_spectra: bool) -> str:
    if run.audit is None:
        return _OUTDATED_MASSES
    snapshot, overdensity = run.parameters.snapshot, run.audit.overdensity
    fitted_on = shipped_probability_weights(version_of(run.parameters.halo_weights))["fitted_on"]
    numbers: Any = run.parameters.links.get("halo_model", {})
    is_credited = all(credit in numbers.get("fitted_on", "") for credit in fitted_on.split("; "))
    has_velocities = has_spectra and not snapshot
    return _MASSES.format(
        **run.parameters.halo_constants or constants_of(run.parameters.halo_weights).as_data(),
        evidence="richness, brightest members and velocities"
        if has_velocities
        else "richness and brightest members",
        when=f"at z = {snapshot.redshift:g}" if snapshot else "at the group's redshift",
        omega_m=run.parameters.omega_m,
        rescaled=f", rescaled for the volume's overdensity of {overdensity:+.2f} dex (from its velocities)"
        if round(overdensity, 2) and has_velocities
        else "",
        abundance=run.audit.satellite_abundance,
        centrals="light and position" if snapshot else "light, position and redshift",
        fitted_on="the same simulations" if is_credited else fitted_on,
    )


def _selection(record: Record) -> Iterator[str]:
    if record.provenance.where is not None:
        yield f"They are those of {record.stats.rows:,} rows for which {record.provenance.where}."
    if record.provenance.redshift_where is not None:
        yield f"Redshifts were trusted where {record.provenance.redshift_where}."


def _redshifts(record: Record, photometric: int) -> Iterator[str]:
    stats, infers = record.stats, record.finished_run().parameters.selection.infers_redshifts
    kinds = {"spectroscopic": stats.usable - photometric, "photometric": photometric}
    if counted := [f"{kind} for {count:,} galaxies" for kind, count in kinds.items() if count]:
        rule = f" (we count as photometric any error above {LARGEST_SPECTROSCOPIC_ERROR:g})" * bool(
            photometric
        )
        yield f"The redshifts were {' and '.join(counted)}{rule}."
    if pdfs := stats.counts.pdfs:
        links: Any = record.finished_run().parameters.links
        is_whole = "halo_model" in links and constants_of(links["halo_model"]).mixture_on_sky
        use = f"each as up to {PEAKS} Gaussians" if is_whole else "only their means and spreads"
        yield f"Those of {pdfs:,} were PDFs, and the links used {use}."
    if missed := stats.placed - stats.usable:
        fate = "could join groups by their position and brightness" if infers else "were left single"
        yield f"{missed:,} galaxies had no usable redshift, and {fate}."
    if "completeness" in stats.columns:
        yield "The mean density, and any masses, allow for the survey's completeness at each galaxy."


def _ranking(record: Record) -> Iterator[str]:
    if (parameters := record.finished_run().parameters).halo_weights:
        yield (
            f"Galaxies were ranked by {_RANKINGS[brightness_role(parameters.selection.space(record.stats))]}."
        )


def _volume(record: Record) -> str:
    stats, selection = record.stats, record.finished_run().parameters.selection
    if not stats.sky:
        return (
            f"The box of {describe_box(stats.box)} Mpc/h is periodic." if stats.box else "The volume is open."
        )
    cosmology = f"Distances are comoving, in flat ΛCDM with Ωm = {selection.omega_m:g}."
    if selection.number_density is not None:
        return f"{cosmology} The mean number density was supplied."
    is_measured = selection.area is None and not record.provenance.has_given_footprint
    return (
        f"{cosmology} The mean number density was fitted to the redshifts over "
        f"{selection.area or stats.area:,.5g} square degrees"
        f"{', an area measured from the positions' if is_measured else ''}."
        f"{' For the masses, the luminosity function refined it.' * bool(record.finished_run().audit)}"
    )
