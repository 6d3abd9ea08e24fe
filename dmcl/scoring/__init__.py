"""Contingency tables and scores."""
