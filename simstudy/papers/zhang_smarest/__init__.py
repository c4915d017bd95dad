"""Zhang (1999), the SMAREST report: a survey of methods, tried on boats and the labour force."""

from simstudy.papers.fidelity import Row
from simstudy.papers.output import Output
from simstudy.papers.zhang_smarest import boats, censuses, labour_force


def reproduce(output: Output) -> list[Row]:
    """The report's illustrations and findings, on stand-ins for its populations."""
    return [row for part in (censuses, boats, labour_force) for row in part.reproduce(output)]
