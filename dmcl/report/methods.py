"""A run in words that can go into a paper."""

from typing import Any, NamedTuple

from dmcl.store.record import Record
from dmcl.tables import describe_box

_REFERENCES = {
    "Beers, Flynn & Gebhardt 1990": "Beers T. C., Flynn K., Gebhardt K., 1990, AJ, 100, 32",
    "Eisenstein & Hu 1998": "Eisenstein D. J., Hu W., 1998, ApJ, 496, 605",
    "Navarro, Frenk & White 1997": "Navarro J. F., Frenk C. S., White S. D. M., 1997, ApJ, 490, 493",
    "Robotham et al. 2011": "Robotham A. S. G. et al., 2011, MNRAS, 416, 2640",
    "Stothert, Norberg & Baugh 2019": "Stothert L., Norberg P., Baugh C. M., 2019, MNRAS, 485, L126",
    "Tinker et al. 2008": "Tinker J. et al., 2008, ApJ, 688, 709",
    "Van Dongen 2000": "Van Dongen S., 2000, PhD thesis, University of Utrecht",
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
    "halo": "Galaxies were ranked by brightness and shared out between haloes with NFW profiles (Navarro, "
    "Frenk & White 1997) in an iterative halo model. From that, a model fitted on simulations gave each "
    f"pair's chance of sharing a halo{_FLOOR}",
}
_MASSES = (
    "Halo masses (M200, at 200 times the mean density) come from abundance matching each group's total light "
    "to the mass function of Tinker et al. 2008, with \u03c38 = 0.81, ns = 0.965, h = 0.7 and the transfer "
    "function of Eisenstein & Hu 1998, so they do not measure that mass function. Their corrections and "
    "errors, the centrals and the membership probabilities use version {version} of dmcl's halo model, "
    "fitted on {fitted_on}."
)


class Methods(NamedTuple):
    paragraph: str
    references: list[str]


def describe_methods(record: Record) -> Methods:
    run, census = record.finished_run(), record.census
    links: Any = run.parameters.links
    sentences = [
        f"We found groups among {census.galaxies:,} galaxies with dmcl {record.dmcl_version}, which follows "
        "Stothert, Norberg & Baugh 2019.",
        _volume(record),
        _LINKS[links["model"]].format_map(links),
        "Groups are the connected sets of links (friends-of-friends)."
        if run.parameters.inflation == 1
        else f"The links were divided into groups by Markov clustering (Van Dongen 2000) at inflation "
        f"{run.parameters.inflation:g}.",
    ]
    if numbers := links.get("halo_model") or run.parameters.masses:
        sentences.append(
            _MASSES.format(version=numbers["version"], fitted_on=numbers.get("fitted_on", "mocks"))
        )
    if census.sky:
        sentences.append("Velocity dispersions are gapper estimates (Beers, Flynn & Gebhardt 1990).")
    counts = [
        (size, count) for size, count in zip(*run.outcome.multiplicities.values(), strict=True) if size > 1
    ]
    sentences.append(
        f"There are {sum(count for _, count in counts):,} groups of two or more, which hold "
        f"{sum(size * count for size, count in counts):,} galaxies."
    )
    paragraph = " ".join(sentences)
    return Methods(paragraph, [reference for cited, reference in _REFERENCES.items() if cited in paragraph])


def _volume(record: Record) -> str:
    census, selection = record.census, record.finished_run().parameters.selection
    if not census.sky:
        return (
            f"The box of {describe_box(census.box)} Mpc/h is periodic."
            if census.box
            else "The volume is open."
        )
    cosmology = f"Distances are comoving, in flat ΛCDM with Ωm = {selection.omega_m:g}."
    if selection.number_density is not None:
        return f"{cosmology} The mean number density was supplied."
    is_measured = selection.area is None and record.provenance.footprint is None
    return (
        f"{cosmology} The mean number density was fitted to the redshifts over "
        f"{selection.area or census.area:,.5g} square degrees"
        f"{', an area measured from the positions' if is_measured else ''}."
    )
