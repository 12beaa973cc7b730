"""The inpainting method, for one tile in memory. See ``pipeline.py`` for its five steps.

The arrays of a `Tile` are (planes, channels, rows, columns). The arrays of a `Problem` are
(channels, planes, rows, columns) and are usually in working units: float32, with each channel
scaled to about the contrast of an 8-bit photograph.

A gap is a missing value that must be filled. Its depth is the distance in pixels to the nearest
known value. A cube is an image with more than three channels, which are also called bands.
"""
