"""Fill spectral cubes, which have too many channels for patch groups, in a spectral subspace."""
