"""The noise of an image, and fills that respect it: counts, wide ranges and random samples."""
