"""Find the defects of an image that has no mask. None of this is in the paper."""
