"""What the measured values can't tell: their noise, outliers and error bars."""
