"""What estimators and models return, and measures are given."""
