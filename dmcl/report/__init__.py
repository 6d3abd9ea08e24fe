"""Figures, the comparison folder and the HTML report."""
