"""One module a paper. Each regenerates its figures, tables and fidelity rows."""
