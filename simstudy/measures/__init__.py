"""Built-in measures, one family a file."""
