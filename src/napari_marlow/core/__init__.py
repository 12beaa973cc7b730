"""The method, on one tile in memory. ``pipeline.py`` has its five steps.

A tile comes in as (planes, channels, rows, columns). A `Problem` is (channels, planes, rows,
columns), usually in working units: float32, with each channel scaled to about the contrast of an
8-bit photograph.
"""
