"""The stages of a run, as tasks over tiles."""
