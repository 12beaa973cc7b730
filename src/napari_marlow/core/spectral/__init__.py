"""Cubes: more channels than the loop can take, completed in a spectral subspace."""
