"""Users' tables, in and out: formats, columns, units and checks."""
