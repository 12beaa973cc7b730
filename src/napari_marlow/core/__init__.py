"""The method, on one tile in memory.

A tile comes in as (planes, channels, rows, columns). Past ``tile.py`` it is (channels, planes,
rows, columns) in float32, each channel scaled to about the contrast of an 8-bit photograph.
"""
