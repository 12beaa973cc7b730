"""The description of a job: its image, masks, axes and units, and its grid of tiles."""
