"""The method, on one tile in memory. Arrays are (planes, channels, rows, columns)."""
