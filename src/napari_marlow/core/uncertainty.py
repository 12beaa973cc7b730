import numpy as np


def error_bars(filled, variance, *a):
    return np.sqrt(variance)
