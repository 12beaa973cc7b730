"""Whole jobs on files: one file, a batch, or a sequence of files as one stack.

The command, the widget and `complete_file` all run these workflows. They combine the options
with `napari_marlow.io`, which only reads and writes the file formats.
"""
