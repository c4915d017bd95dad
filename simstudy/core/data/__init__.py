"""What designs and estimators are given: batches of populations and of samples."""
