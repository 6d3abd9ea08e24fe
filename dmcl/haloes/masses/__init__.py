"""Each group's mass, central and probabilities, for the groups of any link model."""
