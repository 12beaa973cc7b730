"""Detection methods, each for one kind of defect in an array in memory.

Each method gives every value a score, called its strength. A value is detected if its strength
times the sensitivity exceeds 1. A higher sensitivity therefore detects everything that a lower one
does.
"""
