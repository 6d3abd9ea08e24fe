"""From columns to the bytes of a table file."""
