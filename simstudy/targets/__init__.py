"""Built-in targets: what is estimated of each area's units."""
