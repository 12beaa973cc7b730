"""What was asked: the sources, masks, axes and units, and the grid of tiles."""
