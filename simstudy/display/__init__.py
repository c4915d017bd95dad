"""Tables, plots and reports of a cube."""
