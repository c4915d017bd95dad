"""Judkins and Liu (2000): the range of direct, Bayes and constrained estimates across states."""

from simstudy.papers.fidelity import Row
from simstudy.papers.judkins_liu import claims, figures, tables
from simstudy.papers.output import Output


def reproduce(output: Output) -> list[Row]:
    """Figures 1 and 2, Tables 1 and 2, and the findings."""
    by_rho, by_n = output.study("judkins_liu_rho"), output.study("judkins_liu_n")
    first = figures.ranges(by_rho, "rho", "Correlation within states, rho", "n = 30")
    output.figure("judkins_liu_figure1", first)
    second = figures.ranges(by_n, "n", "Sample size of a state, n", "rho = 0.005")
    output.figure("judkins_liu_figure2", second)
    dispersion, states = tables.table1(output.study("judkins_liu_table1")), tables.table2()
    output.table("judkins_liu_table1", dispersion)
    output.table("judkins_liu_table2", states)
    output.figure("judkins_liu_states", figures.states(states))
    return [
        *tables.table1_rows(dispersion),
        *tables.table2_rows(states),
        *claims.on_figure1(by_rho),
        *claims.on_figure2(by_n),
    ]
