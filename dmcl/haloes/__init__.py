"""The halo model: how galaxies fill haloes, and what that implies for each galaxy and group.

constants.py and versions.py define a version, and data/ has its networks' weights. relations/ has the
physics, common/ the steps of every version, point/ and mixture/ the two kinds of inference, and masses/ what
is judged of each group. Start at mixture/inference.py.

Inference returns a frozen `HaloModel`. It leaves each galaxy the halo that it has if it is a central, its two
likeliest hosts, the halo that it most likely lives in, its surroundings and, in the mixture, the redshift at
which it is taken to lie. Links and masses read these, and change none.
"""
