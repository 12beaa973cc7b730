"""Noise estimation, photon counts, logarithmic transforms and random samples of a fill."""
