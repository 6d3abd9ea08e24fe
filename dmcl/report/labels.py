"""Names and colours for people. Importing this must stay cheap."""

HALO_SCORES = {
    "mass_rms": "Mass error, rms dex",
    "mass_bias": "Mass error, mean dex",
    "central_mass_rms": "For centrals over 1e12, rms dex",
    "central_mass_bias": "For centrals over 1e12, mean dex",
    "central_accuracy": "Rightly central or satellite",
    "central_brier": "Brier score of p_central",
}
STAGES = {
    "ingest": "Reading the catalogue",
    "haloes": "Inferring the halo model",
    "measure": "Measuring each galaxy's surroundings",
    "link": "Linking galaxies",
    "merge": "Joining tiles",
    "cluster": "Clustering the links",
    "members": "Listing the members",
    "masses": "Estimating the masses",
    "groups": "Measuring the groups",
    "candidates": "Listing the candidates",
    "ranges": "Measuring the columns",
    "score": "Scoring",
    "verify": "Checking the resumed work",
    "export": "Writing the files",
    "mock": "Making the mock",
    "twin": "Making twins and finding their groups",
    "tune": "Trying parameters",
}

# Okabe and Ito's palette, which most colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
