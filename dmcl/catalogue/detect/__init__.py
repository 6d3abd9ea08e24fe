"""Choosing a column and a unit for each role."""
