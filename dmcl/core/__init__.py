"""What every other subpackage builds on: tables, checks of numbers, rounds and connections to buckets."""
