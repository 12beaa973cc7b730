"""Cut an image into tiles with halos, complete them through dask, and put them together."""
