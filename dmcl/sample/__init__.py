"""The catalogue's part: its geometry, footprint, n(z) and counts."""
