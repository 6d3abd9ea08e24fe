"""Choosing and comparing link models on mocks."""
