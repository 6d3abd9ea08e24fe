"""What a volume is like: distances, geometry, n(z) and the abundance of haloes."""
