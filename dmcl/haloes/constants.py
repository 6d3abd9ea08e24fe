"""The constants of the halo model. Masses are log10 of M200m in Msun/h, and lengths are comoving Mpc/h.

Each is *chosen*, a round value that did well on the training mocks, unless it says that it is *derived* from
others or *fitted* to simulations. Equations are those of docs/method.md. Only grids, integer units and guards
against overflow stand beside the code that uses them.
"""

import json
from typing import Any, NamedTuple

from dmcl.cosmology.mass_function import Spectrum


class Constants(NamedTuple):
    """A tuple, so that kernels can take it. The defaults are those of version 1, and never change."""

    mixture_on_sky: bool = False  # every redshift is a distribution. See the constants of that model below

    # The power spectrum of the mass function. These are typical of the CMB.
    sigma_8: float = 0.81
    spectral_index: float = 0.965
    little_h: float = 0.7
    baryon_share: float = 0.165

    # Light against halo mass, equation 2, after the relation of stellar mass to halo mass.
    knee_mass: float = 11.4
    faint_slope: float = 2.0
    bright_slope: float = 0.3
    light_scatter: float = 0.18  # dex, at a given peak mass
    mass_scatter: float = 0.15  # dex, of that peak mass at a given mass
    odd_share: float = 0.005  # of the galaxies, which have a bad magnitude or redshift
    odd_width: float = 2.5  # and scatter this many times as much
    reference_density: float = 0.1  # (h/Mpc)^3: total light is corrected to a survey of this density
    largest_light_correction: float = 30.0

    # Subhaloes, equation 3, after N-body simulations. Their abundance is measured from each catalogue.
    subhalo_slope: float = 0.92
    subhalo_cutoff: float = 0.45
    usual_abundance: float = 0.09  # the mocks have 0.03 to 0.2
    abundance_scatter: float = 0.2  # dex
    abundance_sigmas: float = 3.0  # the farthest that it may be from the usual one

    # Bias over that of typical galaxies, in equation 6: about 1 up to 10^12, and 1.8 at 10^14.
    least_bias: float = 0.875
    bias_rise: float = 0.5  # at the next mass
    bias_mass: float = 13.3
    bias_slope: float = 0.4
    largest_bias: float = 4.0

    # Counting galaxies for their ranks, equation 5.
    least_completeness: float = 0.1
    shell_tail: float = 0.001  # share of the galaxies that joins the first and the last shell of redshift
    shell_window: float = 0.04  # in ln(1 + z): within it, K-corrections and evolution are taken as constant
    incomplete_share: float = 0.05  # of a shell's galaxies: the faintest, which its flux limit cuts through
    faintest_share: float = 5e-4  # of the galaxies, which join the first bin of brightness
    brightest_octaves: float = 10.0  # above the median; anything brighter ranks first
    heaviest_match: float = 15.5

    # Where satellites are, equation 7. Radii are in R200m.
    concentration: float = 6.0  # of the NFW profile
    profile_softening: float = 0.02  # in its scale radii, so that the odds of a very close pair stay finite
    profile_edge: float = 1.1  # at which the projected profile is halved, and beyond which it falls steeply
    velocity_bias: float = 1.25  # their dispersion over sqrt(GM / 2R), wide enough for those falling in
    host_radii: float = 2.0  # no satellite is farther from its host
    host_sigmas: float = 3.5  # or farther along the line of sight than this many dispersions
    host_errors: float = 2.5  # and this many redshift errors
    least_odds: float = 1e-3  # a less likely host is dropped
    least_inside: float = 0.25  # of a halo's satellites: the least share that an edge is taken to leave

    # The odds of being a satellite in the point model, equations 19 and 20.
    even_contrast: float = 6.0  # over the mean density: where the odds are even, for a halo of the pivot mass
    pivot_mass: float = 12.5
    odds_mass_slope: float = 0.1
    box_even_radius: float = 1.25  # in R200m: where they are even in a box
    box_softening: float = 0.01  # in R200m
    point_updates: int = 5
    point_host_threshold: float = 0.25  # a galaxy is taken to live in a host that is this likely

    # A host, from its satellites.
    central_weight: float = 3.0  # of its light in the centre, since it tends to lie at the bottom of the well
    central_variance: float = 0.25  # of its velocity, over the satellites'
    usual_variance_ratio: float = 0.6  # of the satellites' velocities over that allowed; near 1 / 1.25^2
    variance_prior: float = 4.0  # the ratio is drawn to the usual one, as by this many more satellites

    # The volume's overdensity, from the velocities of the neighbours of heavy hosts.
    overdensity_update: int = 2  # the one, from 0, that measures it
    tracer_mass: float = 12.0  # of those hosts
    tracer_radius: float = 0.5  # in R200m
    tracer_sigmas: float = 4.0  # the largest velocity counted, in sqrt(GM / 2R)
    tracer_noise: float = 0.25  # the largest variance of the redshift errors, in GM / 2R
    tracer_floor: float = 0.1  # added to a squared velocity before its logarithm, in GM / 2R
    usual_excess: float = -0.24  # dex: what those logarithms imply in a volume of mean density. Fitted
    excess_error: float = 0.05  # dex: how well that is known
    pair_variance: float = 5.0  # dex^2, of one pair's estimate
    cosmic_scatter: float = 0.2  # dex, between volumes of the next size
    cosmic_volume: float = 1.5e5  # (Mpc/h)^3, about that of an ECO mock
    cosmic_slope: float = -0.4  # of that scatter against volume
    largest_overdensity: float = 0.6  # dex

    # The pairs that may be linked.
    box_pair_radii: float = 2.2  # in R200m of a galaxy's own halo or its host's, whichever is larger
    sky_pair_radii: float = 1.7
    pair_margin: float = 0.1  # added to those
    pair_sigmas: float = 2.2  # along the line of sight, in dispersions
    pair_errors: float = 2.0  # and redshift errors
    pair_depth_margin: float = 0.5

    # The networks' inputs: a galaxy's surroundings, and limits that keep a rare value from ruling.
    close_radius: float = 0.35  # within which its neighbours' light is summed
    close_sigma: float = 2.0  # of that sum's Gaussian window along the line of sight
    ring_inner: float = 0.7  # between these two a box's neighbours are counted
    ring_outer: float = 2.0
    ring_volume: float = 32.1  # (Mpc/h)^3. Derived from those
    ring_density_floor: float = 0.005  # galaxies per (Mpc/h)^3, added so that one neighbour is no crowd
    pair_softening: float = 0.2  # in R200m, added to an offset before its logarithm
    member_softening: float = 0.1  # likewise, for a member's offset from its central
    least_probability: float = 0.003  # added to one before its logit
    most_sigmas: float = 5.0

    # The mixture model's distances, equation 4. With these, 68% lie within the stated error and 4% beyond
    # three times it. COSMOS, ZFOURGE and S-PLUS have 1 to 8% there.
    core_width: float = 0.8  # in stated errors
    tail_width: float = 1.9
    tail_share: float = 0.2
    outlier_share: float = 0.02  # whose redshift is as good as another galaxy's
    pdf_outlier_share: float = 0.01  # a PDF states its own tails, but none is sure
    peak_sigmas: float = 3.0  # from a peak, beyond which no host is looked for
    same_peak_sigmas: float = 2.0  # Gaussians whose means are closer than this make one peak
    widest_peak: float = 0.25  # of the survey's depth: a wider one would step over the prior
    least_second_peak: float = 0.01  # a less likely one is not tried
    missed_depth: float = 300.0  # stands as the error of a galaxy without a redshift

    # Its prior on a distance. Counts are smoothed over widths in bins of brightness and in nodes of distance.
    prior_tail: float = 0.001  # of the galaxies, beyond its axes
    prior_headroom: float = 1.25  # it goes on to this many times that distance
    prior_narrow: tuple[float, float] = (1.0, 2.5)
    prior_wide: tuple[float, float] = (4.0, 8.0)
    prior_wide_galaxies: float = 30.0  # each bin is drawn to the wider smoothing as by this many
    prior_floor: float = 1e-3  # the share that is spread over all distances, so that none is impossible
    prior_recounts: int = 2  # each from the posteriors that the last one gives
    sampling_prior: float = 5.0  # a bin's share with redshifts is drawn to the usual one as by this many

    # Its odds of being a member, equation 6, and its rounds.
    velocity_ratio: float = 1.1  # the members' dispersion over sqrt(GM / 2R)
    mass_error: float = 0.3  # dex: the satellites expected of a halo are averaged over this
    rarity_power: float = 0.9  # of the mass function, as the prior in that average
    infall_depth: float = 100.0  # of the mean density: other haloes about one of unit bias, projected
    infall_spread: float = 10.0  # how far those lie from it along the line of sight
    mixture_updates: int = 4
    mixture_host_threshold: float = 0.15  # low, as no host is very likely without a spectrum
    least_trial_probability: float = 0.5  # from which a galaxy without a redshift may be a halo's central
    occupation_share: float = 0.7  # of a halo's log mass. The rest is from matching its total light
    core_radius: float = 0.15  # in R200m: within it the catalogue sets the satellites' density too
    # In each round the abundance and that density move by these powers of those found over those expected.
    abundance_step: float = 0.6
    core_step: float = 3.0  # over 1, since doubtful members mostly echo what was assumed
    step_prior: float = 50.0  # satellites that are added to both counts
    farthest_factor: float = 4.0  # from the usual values, either way
    leniency: float = 0.4  # of equation 11
    lenient_error: float = 10.0  # with errors of this size, its power is halved

    # A group's mass, equations 13 to 17.
    found_share: float = 0.9  # of the satellites above the limit, that a finder counts
    interloper_volume: float = 0.2  # it also takes the field galaxies of this share of the volume M / rho_m
    richness_shape: float = 6.0  # the count is negative binomial, with variance N + N^2 / shape
    non_spectroscopic_noise: float = 3.0  # interlopers and losses then add this many times that second term
    candidates: int = 5  # the brightest members, whose lights are used and of which one is the central
    member_velocity_ratio: float = 0.9  # dispersion over sqrt(GM / 2R). Fitted: the mocks give 0.84 to 0.92
    velocity_freedom: float = 16.0  # its square scatters between haloes as if measured with this many degrees
    typical_spread: float = 3.0  # or 300 km/s: members with smaller errors count alike in a group's redshift
    model_error: float = 0.05  # dex, for what the model leaves out
    membership_error: float = 0.85  # dex, if no member is sure to belong. The mocks give 0.75 to 1
    rich_members: int = 5  # the abundance is that which gives the number of groups with this many or more
    rich_count_error: float = 0.03  # dex, of that number, beside Poisson's
    fewest_velocities: int = 3  # for a dynamical mass

    # The survey's limit, from its luminosity function. Densities are natural logarithms.
    faint_share: float = 0.5  # of a shell's galaxies, left out since even a soft limit cuts through them
    shell_scatter: float = 0.5  # of the density between shells of the next volume, as in the mocks
    shell_volume: float = 1e4  # (Mpc/h)^3
    least_shell_scatter: float = 0.1
    structure_depth: float = 15.0  # thinner shells share their structures
    outlying_shell: float = 2.0  # times the scatter: a shell that is so far off counts half
    strongest_contrast: float = 6.0  # times the scatter
    # How far the density may seem to drift, and over what range of ln(1 + z). K-corrections and evolution
    # need only the first. The others are for a sample whose limit in brightness is not all of its selection.
    drifts: tuple[tuple[float, float], ...] = ((0.3, 0.2), (0.6, 0.1), (1.2, 0.05), (2.0, 0.015))
    usual_miss: float = 1.5  # times the scatter: a drift fits if half of the shells lie within this
    # Volumes are smoothed over these widths in shells, each drawn to the last as by this many galaxies.
    volume_smoothing: tuple[tuple[float, float], ...] = ((4.0, 5.0), (1.0, 50.0))
    largest_volume_ratio: float = 30.0  # a few rows at a tiny redshift have next to no volume

    # The central, equation 18. Fitted to box 5002 of the ECO mocks, whose light scatters as real light does.
    position_weight: float = 0.75
    central_velocity: float = 0.5  # its dispersion about the group's mean, over the other members'
    central_softening: float = 0.03  # in R200m. Chosen, so that one close companion does not decide

    # Lower odds in a catalogue with few satellites. Its clustering is those over the usual number.
    chance_clustering: float = 0.1  # Fitted: that of shuffled mocks
    sound_clustering: float = 0.35  # Fitted: the least of sound ones
    least_odds_factor: float = 0.02
    largest_chance_group: int = 4  # members

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.sigma_8, self.spectral_index, self.little_h, self.baryon_share)

    def as_data(self) -> dict[str, Any]:
        """As a store's record gives them back."""
        return dict(json.loads(json.dumps(self._asdict())))
