"""Names for people. Importing this must stay cheap."""

HALO_SCORES = {
    "mass_rms": "Mass error, rms dex",
    "mass_bias": "Mass error, mean dex",
    "central_mass_rms": "For centrals over 1e12, rms dex",
    "central_mass_bias": "For centrals over 1e12, mean dex",
    "central_accuracy": "Rightly central or satellite",
    "central_brier": "Brier score of p_central",
}
