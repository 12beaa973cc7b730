"""Where a result goes: onto the canvas, into a store or a file, or into text that repeats it."""
