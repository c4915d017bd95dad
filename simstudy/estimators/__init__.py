"""Built-in estimators, one family a file."""
