"""Model a plane as a stationary Gaussian random field whose power spectrum is fitted."""
