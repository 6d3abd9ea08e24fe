"""Halo links: ranks, a soft halo model, then a probability for each pair. See docs/halo-links.md."""
