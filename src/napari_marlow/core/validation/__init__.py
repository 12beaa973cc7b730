"""Step 5: hide known values and fill them, to weight the estimators and calibrate the variances."""
