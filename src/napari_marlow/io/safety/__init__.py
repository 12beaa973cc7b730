"""Safe writing: inputs are never overwritten, outputs are locked, and replacement is atomic."""
