"""Cubes: more channels than patch groups can take, completed in a spectral subspace."""
