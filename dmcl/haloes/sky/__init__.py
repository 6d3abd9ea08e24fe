"""The halo model on the sky from version 2, in which every redshift is a distribution."""
