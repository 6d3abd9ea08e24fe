"""The stages of a run, as tasks over tiles.

- Tiles are k-d boxes, since a box has a simple margin and a range of a curve may be in pieces. On the sky
  they are boxes of unit vectors, so the poles and RA = 0 are nothing special, and no redshift error enters a
  margin. The overlap is called the *margin*, since a halo is a dark matter halo.
- A pair is found from the galaxy with the larger search radius, which is copied to the other's tile. So one
  large radius widens no other margin, and all of a galaxy's hosts are in its tile or that tile's margin.
- Pairs are searched for again in each round: the radii change, and stored pairs would outgrow the tile.
- One task accumulates and finalizes a tile. Only galaxies in other tiles' margins can then lack some of their
  sums, so a second, small task finalizes those again.
- Blocks are index arrays. `sparse` is slow to import and compile, so only `link_matrix` builds its arrays.
- inputs.py alone knows whether the input is a catalogue or a store. Rows that fail --where never enter the
  tiles, and come back as singles when the tables are written.
"""
