"""The steps of `estimate_error`: sample windows, hide known values in them, score the fills."""
