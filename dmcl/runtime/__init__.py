"""Running tasks: jobs, shuffles, workers, schedulers, progress and resuming."""
