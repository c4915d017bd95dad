"""What an estimator may be wanted for."""

from typing import NamedTuple


class Aim(NamedTuple):
    """An aim's loss is a power mean of a measure's replicates."""

    words: str
    measure: str
    power: int
    loss: str


AIMS = {
    "areas": Aim("single areas", "rmse", 2, "root mean squared error"),
    "range": Aim("the range", "range_bias", 2, "root mean squared relative error of the range"),
    "distribution": Aim("the distribution", "root_asde", 2, "root mean squared error when sorted"),
    "ranks": Aim("ranks", "rank_rmse", 2, "root mean squared error of the ranks"),
    "intervals": Aim("intervals", "interval_score", 1, "interval score: width, plus misses"),
}
# A difference within this many paired Monte Carlo errors is a tie.
TIE = 1.96
