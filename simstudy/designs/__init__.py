"""Built-in sampling designs, one family a file."""
