"""From columns to galaxies: roles, units, and which values are real.

formats/ opens a file as a `Source`. detect/interpretation.py then chooses a column and a unit for each role,
in the same way for every command; where it must ask, detect/guesses.py offers columns by their values.
needs.py says which roles a run reads. values.py alone decides whether a value is real.
"""
