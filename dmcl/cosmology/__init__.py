"""The universe's part: distances, and the abundance of haloes."""
