"""How good the groups are: tuning, and fitted links on data not fitted on."""

from itertools import pairwise

import numpy as np
from common import DATA, ECO_AREA, ILLUSTRIS_BOX, SAGE_BOX, heading, row, run_chosen
from halo_accuracy import gama, halo_links

import dmcl
from dmcl.core.tables import concatenate
from dmcl.kernels.contingency import information_lost
from dmcl.mock.catalogues import SurveyMock, numbered

BOXES = {"illustris": (DATA / "illustris.csv", ILLUSTRIS_BOX), "sage": (DATA / "sage.csv", SAGE_BOX)}
QUALITY = ("VI", "S", "P", "C", "N(>=2), N(>=5), N(>=10) over the truth")


def made(mock):
    return concatenate(list(numbered(mock.blocks())))


def quality(scores):
    ratios = ", ".join(f"{scores.groups_at_least(m) / scores.haloes_at_least(m):.2f}" for m in (2, 5, 10))
    return (
        *(f"{value:.3f}" for value in (scores.vi, scores.bijective(), scores.purity, scores.completeness)),
        ratios,
    )


def applied(tuning, catalogue, **options):
    return dmcl.find_groups(catalogue, tuning.links, inflation=tuning.inflation, truth="halo_id", **options)


def eco():
    heading("Tuned on eco-0 and eco-1", "Parameters", "Tested on", *QUALITY)
    for links, suffix, columns in [
        ("cylinder", "", {}),
        ("calibrated", "", {}),
        ("calibrated", "", {"abs_mag": None}),
        ("probabilistic", "-mixed", {}),
        ("calibrated", "-mixed", {}),
    ]:
        files = [DATA / f"eco-{number}{suffix}.csv" for number in range(4)]
        tuning = dmcl.tune(files[:2], links, truth="halo_id", area=ECO_AREA, columns=columns)
        values = ", ".join(f"{value:.3g}" for value in list(tuning.trials[0])[:-5])
        for file in files[2:]:
            scores = applied(tuning, file, area=ECO_AREA, columns=columns).score()
            row(links + ", no magnitudes" * bool(columns), values, file.stem, *quality(scores))


def transfer():
    heading("Fitted on", "Applied to", *QUALITY, "Warned of its range")
    for fitted, tested in (("illustris", "sage"), ("sage", "illustris")):
        for columns in ({}, {"stellar_mass": None}):
            tuning = dmcl.tune(
                BOXES[fitted][0], "calibrated", truth="halo_id", box=BOXES[fitted][1], columns=columns
            )
            result = applied(tuning, BOXES[tested][0], box=BOXES[tested][1])
            row(
                fitted + ", no masses" * bool(columns),
                tested,
                *quality(result.score()),
                bool(result.summary["warnings"]),
            )


def survey():
    edges = [0, 0.1, 0.2, 0.3, 0.4, 0.6]
    heading(
        "Spectroscopic",
        "Links",
        *(f"z {low}-{high}" for low, high in pairwise(edges)),
        *QUALITY,
    )
    for fraction in (1.0, 0.3):
        fit, test = (SurveyMock(20_000, seed, fraction) for seed in (1, 2))
        fitted_on, catalogue = made(fit), made(test)
        shell = np.digitize(catalogue["true_redshift"], edges) - 1
        for links in ("cylinder", "probabilistic", "calibrated"):
            result = applied(
                dmcl.tune(fitted_on, links, truth="halo_id", area=fit.area), catalogue, area=test.area
            )
            lost = np.bincount(shell, information_lost(result.group_id, catalogue["halo_id"])) / np.bincount(
                shell
            )
            row(f"{fraction:.0%}", links, *(f"{vi:.3f}" for vi in lost), *quality(result.score()))


if __name__ == "__main__":
    run_chosen(eco, transfer, survey, halo_links, gama)
