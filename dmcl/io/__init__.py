"""Catalogue readers and writers, and the store."""
