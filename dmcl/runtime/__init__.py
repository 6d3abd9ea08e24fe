"""Running tasks: jobs, mail, workers, schedulers, progress and resuming."""
