"""Write a result to a zarr store tile by tile, so that an interrupted run can be resumed."""
