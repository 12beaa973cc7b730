"""Step 5: known values are hidden and filled, to weigh estimators and calibrate variances."""
