"""Detect the defects in an image that has no mask. This is not part of the MARLow paper."""
