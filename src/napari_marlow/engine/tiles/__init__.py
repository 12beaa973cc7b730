"""The work on one tile: reading it with its halo and far context, and filling it."""
