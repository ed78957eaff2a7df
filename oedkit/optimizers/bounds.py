"""The best bound that needs no search."""

from oedkit.core.problem import LowRankProblem
from oedkit.optimizers.rank_bound import rank_bound
from oedkit.optimizers.relaxation import relax
from oedkit.threads import serial_blas


def lower_bound(problem: LowRankProblem, budget: int) -> float:
    """A value below which no feasible design lies: the larger of the relaxed and the rank bound."""
    with serial_blas():
        relaxed = relax(problem, budget)
        bound = max(relaxed.lower_bound, rank_bound(problem, budget, relaxed.weights))
    return bound - problem.truncation_slack(budget, bound)
