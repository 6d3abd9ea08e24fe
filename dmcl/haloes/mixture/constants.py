"""The constants that version 2 adds on the sky. Units and origins are as in haloes/constants.py."""

from typing import NamedTuple


class MixtureConstants(NamedTuple):
    """A tuple, so that kernels can take it. The defaults are those of version 2, and never change."""

    # A photometric error is a core and a tail, both Gaussian, and outliers. All are chosen, so that 68% lie
    # within the stated error and 4% beyond three times it: COSMOS, ZFOURGE and S-PLUS have 1 to 8% there.
    core_width: float = 0.8  # in stated errors
    tail_width: float = 1.9
    tail_share: float = 0.2
    outlier_share: float = 0.02  # whose redshift is as good as another galaxy's
    pdf_outlier_share: float = 0.01  # a PDF states its own tails, but none is sure. Chosen
    peak_reach: float = 3.0  # widths from a peak, beyond which no host is looked for. Chosen
    missed_depth: float = 300.0  # Mpc/h: stands as the error of a galaxy without a redshift. Chosen

    # The odds of being a member. All are chosen.
    velocity_ratio: float = 1.1  # the members' dispersion over sqrt(GM / 2R)
    mass_error: float = 0.3  # dex: the satellites expected of a halo are averaged over this
    infall_depth: float = 100.0  # Mpc/h of the mean density: other haloes about one of unit bias, projected
    infall_spread: float = 10.0  # Mpc/h: how far those lie from it along the line of sight

    # The rounds. All are chosen.
    updates: int = 4
    host_threshold: float = 0.15  # in place of that for boxes, as no host is very likely without a spectrum
    least_trial_probability: float = (
        0.5  # the chance from which a galaxy without a redshift may be a halo's central
    )
    occupation_share: float = 0.7  # of a halo's log mass. The rest is from matching its total light
    usual_abundance: float = 0.09  # of satellites, from which the rounds start
    core_radius: float = 0.15  # in R200m: within it the catalogue sets their density too
    # In each round those two move by these powers of the satellites found over those expected.
    abundance_step: float = 0.6
    core_step: float = 3.0  # over 1, since doubtful members mostly echo what was assumed
    prior_satellites: float = 50.0  # that are added to both counts
    farthest_factor: float = 4.0  # from the usual values, either way

    # Two doubtful members of a rich halo share it less surely than either belongs to it. So where redshifts
    # hide the halo's depth, a link's odds are the pair's times (1 + the halo's satellites)^this. Chosen.
    leniency: float = 0.4
    lenient_error: float = 10.0  # Mpc/h: with errors of this size, that power is halved. Chosen
