"""The Zarr store and its workspace, in folders and buckets."""
