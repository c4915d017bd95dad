"""Third: estimates are measured, and reduced to values with Monte Carlo errors."""
