"""Inference with a distribution of distances for each galaxy: on the sky, from version 2."""
