"""The files of light microscopes, which are only read, each through a library of its own."""
