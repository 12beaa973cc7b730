"""The resumable run into a zarr store."""
