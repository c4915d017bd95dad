"""Built-in models, one family a file."""
