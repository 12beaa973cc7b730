"""Fill isolated pixels and thin lines with a local autoregressive (AR) fit, without groups."""
