"""Read the files of light microscopes, each format through its own library. None is written."""
