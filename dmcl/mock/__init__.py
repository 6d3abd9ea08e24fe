"""Halo-model mock catalogues with true haloes. See docs/mocks.md."""
