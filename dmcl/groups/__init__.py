"""What is measured of a group."""
