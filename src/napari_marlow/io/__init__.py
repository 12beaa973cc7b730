"""Files and stores, and the one safe way to write them."""
