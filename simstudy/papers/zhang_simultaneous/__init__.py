"""Zhang (2003): simultaneous estimation of employment and unemployment in 432 municipalities.

The register data are not public, so the paper's one realisation is set beside many of a stand-in.
"""

from simstudy.engine.replay import replay
from simstudy.papers.bands import fidelity_rows
from simstudy.papers.fidelity import Row
from simstudy.papers.output import Output
from simstudy.papers.zhang_simultaneous import claims, figures, tables


def reproduce(output: Output) -> list[Row]:
    """Tables 1 to 4, Figure 1, and the findings."""
    cube = output.study("zhang_simultaneous_tables")
    bootstrap = output.study("zhang_simultaneous_bootstrap")
    first = replay(cube, {"superpopulation": "employment"})
    compared = tables.compare(cube, bootstrap)
    rows = list(tables.sample_rows(cube, first))
    for number, table in compared.items():
        output.table(f"zhang_simultaneous_table{number}", table)
        # The stand-in's two betas were fitted to Table 1.
        rows += fidelity_rows(table, "calibration" if number == 1 else "prediction")
    output.figure("zhang_simultaneous_figure1", figures.intervals(first))
    output.figure("zhang_simultaneous_bands", figures.bands(compared[2], compared[4]))
    return [
        *rows,
        *claims.on_dispersion(output.study("zhang_simultaneous_dispersion")),
        *claims.on_estimates(cube),
        *claims.on_intervals(cube, bootstrap),
        *claims.on_figure(cube, first),
    ]
