"""Last: progress is saved, and the cube is collected."""
