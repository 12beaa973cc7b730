"""The one safe way to write: never onto an input, one run at a time, and whole or not at all."""
