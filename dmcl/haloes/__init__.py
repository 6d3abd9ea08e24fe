"""The halo model: how galaxies fill haloes, and what that implies for each galaxy and group."""
