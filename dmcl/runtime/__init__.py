"""Running tasks: jobs, shuffles, workers, schedulers, progress and resuming.

The client only steers. On a cluster, one of Dask's tasks runs up to eight of a stage's (job.py), and what
they all share travels once (parcels.py). Workers sum the totals, remove spent files and verify a resumed
store. A task keeps nothing that the store lacks, so a lost worker costs only time.
"""
