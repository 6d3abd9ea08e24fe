"""A run and a survey, their result, and parameter files."""
