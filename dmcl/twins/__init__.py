"""A mock that is fitted to one survey, and the selection function that it gives. See docs/twin.md."""
