"""Read and write file formats.

`io/` reads and writes file formats and knows nothing of the command's options, while `workflows/`
runs whole tasks with those options.
"""
