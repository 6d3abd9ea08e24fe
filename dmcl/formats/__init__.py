"""From bytes to columns and back. Nothing here knows what a column means."""
