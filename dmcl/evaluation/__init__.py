"""Scores, tuning and comparisons."""
