"""A plane as a stationary Gaussian random field, whose power spectrum is learned."""
