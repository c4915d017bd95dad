"""Built-in superpopulations, one family a file."""
