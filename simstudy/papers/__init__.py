"""One module a paper. Each regenerates its figures, tables and fidelity rows."""

PAPERS = ("judkins_liu", "zhang_simultaneous", "zhang_dispree", "zhang_smarest", "longford")
# Studies that go beyond the papers, and so have no fidelity rows.
EXTRAS = ("findings",)
