"""The constants of the halo model. Masses are log10 of M200m in Msun/h, and lengths are comoving Mpc/h.

Each is *derived* from others, *fitted* to simulations, or *chosen*: a round value that did well on the
training mocks. The defaults are those of version 1, and never change.
"""

from typing import NamedTuple


class Constants(NamedTuple):
    """A tuple, so that kernels can take it."""

    # Light against halo mass. Chosen to resemble the relation of stellar mass to halo mass.
    knee_mass: float = 11.4
    faint_slope: float = 2.0
    bright_slope: float = 0.3
    # Total light is corrected to a survey of this density, in (h/Mpc)^3, by at most this factor. Chosen.
    reference_density: float = 0.1
    largest_light_correction: float = 30.0

    # Where satellites are. All are chosen, and radii are in R200m.
    concentration: float = 6.0  # of the NFW profile
    profile_edge: float = 1.1  # at which the projected profile is halved, and beyond which it falls steeply
    velocity_bias: float = (
        1.25  # their dispersion over sqrt(GM / 2R), wide enough to take in those falling in
    )
    host_reach: float = 2.0  # no satellite is farther from its host
    host_reach_sigmas: float = 3.5  # or farther along the line of sight than this many dispersions
    host_reach_errors: float = 2.5  # and this many redshift errors

    # The odds of being a satellite. All are chosen.
    even_contrast: float = 6.0  # over the mean density: where the odds are even, for a halo of the pivot mass
    pivot_mass: float = 12.5
    odds_mass_slope: float = 0.1
    box_even_radius: float = 1.25  # in R200m: where they are even in a box
    box_softening: float = 0.01  # in R200m

    # A host, from its satellites. All are chosen.
    updates: int = 5
    central_weight: float = 3.0  # of its light in the centre, since it tends to lie at the bottom of the well
    central_variance: float = 0.25  # of its velocity, over the satellites'
    usual_variance_ratio: float = 0.6  # of the satellites' velocities over that allowed; near 1 / 1.25^2
    prior_satellites: float = 4.0  # the ratio is drawn to the usual one, as by this many more
    host_threshold: float = 0.25  # a galaxy is taken to live in a host that is this likely

    # The volume's overdensity, from the velocities of the neighbours of heavy hosts.
    overdensity_update: int = 2  # the one, from 0, that measures it. Chosen
    tracer_mass: float = 12.0  # of those hosts. Chosen
    tracer_radius: float = 0.5  # in R200m. Chosen
    tracer_sigmas: float = 4.0  # the largest velocity counted, in sqrt(GM / 2R). Chosen
    tracer_noise: float = 0.25  # the largest variance of the redshift errors, in GM / 2R. Chosen
    tracer_floor: float = 0.1  # added to a squared velocity before its logarithm, in GM / 2R. Chosen
    usual_excess: float = -0.24  # dex: what those logarithms imply in a volume of mean density. Fitted
    excess_error: float = 0.05  # dex: how well that is known. Chosen
    pair_variance: float = 5.0  # dex^2, of one pair's estimate. Chosen
    cosmic_scatter: float = 0.2  # dex, between volumes of the next size. Chosen
    cosmic_volume: float = 1.5e5  # (Mpc/h)^3, about that of an ECO mock
    cosmic_slope: float = -0.4  # of that scatter against volume. Chosen
    largest_overdensity: float = 0.6  # dex. Chosen

    # A galaxy's surroundings, for the pair network. Chosen, but for the ring's volume.
    close_radius: float = 0.35  # within which its neighbours' light is summed
    close_sigma: float = 2.0  # of that sum's Gaussian window along the line of sight
    ring_inner: float = 0.7  # between these two a box's neighbours are counted
    ring_outer: float = 2.0
    ring_volume: float = 32.1  # (Mpc/h)^3. Derived from those
    ring_density_floor: float = 0.005  # galaxies per (Mpc/h)^3, added so that one neighbour is no crowd

    # The pairs that may be linked. All are chosen.
    box_pair_reach: float = 2.2  # in R200m of a galaxy's own halo or its host's, whichever is larger
    sky_pair_reach: float = 1.7
    pair_reach_margin: float = 0.1  # added to those
    pair_reach_sigmas: float = 2.2  # along the line of sight, in dispersions
    pair_reach_errors: float = 2.0  # and redshift errors
    pair_depth_margin: float = 0.5
