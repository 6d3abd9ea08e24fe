"""From columns to galaxies: roles, units, and which values are real."""
