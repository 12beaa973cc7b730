"""Run a job's tiles through dask, on threads or a cluster, with progress."""
