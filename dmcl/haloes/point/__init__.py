"""Inference with one distance for each galaxy: in a box, and on the sky in version 1."""
