"""Second: replicates are drawn and estimated, here or on workers."""
