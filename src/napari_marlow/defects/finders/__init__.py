"""The finders, each for one kind of defect in an array in memory.

Each gives a strength for every value, and a value is found if its strength times the sensitivity
exceeds 1. So a higher sensitivity finds all that a lower one does.
"""
