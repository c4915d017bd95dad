"""Zhang (2003): simultaneous estimation of employment and unemployment in 432 municipalities.

The register data are not public, so the paper's one realisation is set beside many of a stand-in.
"""

from simstudy.engine.replay import replay
from simstudy.papers.fidelity import Row
from simstudy.papers.output import Output, scenario_path
from simstudy.papers.zhang_simultaneous import claims, figures, tables

_TABLES = "zhang_simultaneous_tables"


def reproduce(output: Output) -> list[Row]:
    """Tables 1 to 4, Figure 1, and the findings."""
    cube = output.study(_TABLES)
    bootstrap = output.study("zhang_simultaneous_bootstrap")
    first = replay(scenario_path(_TABLES), {"superpopulation": "employment"})
    compared = tables.compare(cube, bootstrap)
    for number, table in compared.groupby("table"):
        output.table(f"zhang_simultaneous_table{number}", table.drop(columns="table"))
    output.figure("zhang_simultaneous_figure1", figures.intervals(first))
    output.figure("zhang_simultaneous_bands", figures.bands(compared))
    return [
        *tables.sample_rows(cube, first),
        *tables.rows(compared),
        *claims.on_dispersion(output.study("zhang_simultaneous_dispersion")),
        *claims.on_estimates(cube),
        *claims.on_intervals(cube, bootstrap),
        *claims.on_figure(cube, first),
    ]
