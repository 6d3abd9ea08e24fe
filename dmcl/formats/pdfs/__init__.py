"""Redshift PDFs in their published layouts, as columns of a few Gaussians each."""
