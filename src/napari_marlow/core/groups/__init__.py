"""Algorithm 1: grouping, autoregression, low rank, conditioning, aggregation and iteration."""
