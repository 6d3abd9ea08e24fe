"""Groups in a survey table that is already in Python."""

import numpy as np
from astropy.table import Table

import dmcl

# Stand-in data: 300 clumps of ten galaxies on 100 square degrees.
random = np.random.default_rng(0)
centres = np.repeat(random.uniform([150, -5, 0.05], [160, 5, 0.15], (300, 3)), 10, axis=0)
survey = Table(centres + random.normal(0, [0.03, 0.03, 0.0007], centres.shape), names=["RA", "DEC", "Z_BEST"])

result = dmcl.find_groups(
    survey, dmcl.CylinderLinks(b_perp=0.08, b_los=1.5), area=100, columns={"redshift": "Z_BEST"}
)

survey["group_id"] = result.group_id
rich = result.groups[result.groups["multiplicity"] >= 5]
print(f"{len(rich)} groups of five or more")
print(rich["ra", "dec", "redshift", "velocity_dispersion"][:5])
