"""The data types that parts exchange, and the registry of parts."""
