"""The steps and records that every version of the halo model shares."""
