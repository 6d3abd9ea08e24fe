"""The Zarr store and its workspace, in folders and buckets.

ownership.py alone says what may be replaced.
"""
