"""Side by side with the method as printed, and with PySensors."""

import time
import warnings
from typing import Any

import numpy as np
import optimizers
from commands import Rows
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import oedkit

_STEPS = 300
_PRINTED_SOLVES = 1900


def as_printed() -> Rows:
    model = oedkit.load_study("heat-room", {"model.time_step": 1e-4, "model.final_time": _STEPS * 1e-4}).model
    model.forward(source := np.ones(model.space.size))  # The first solve also factors.
    started = time.perf_counter()
    model.forward(source)
    solve = (time.perf_counter() - started) * 10_000 / _STEPS
    yield (
        "As printed: dG(2) at Δt = 1e-4, on oedkit's own stepper",
        f"{solve:.0f} s a solve, extrapolated from {_STEPS} steps; "
        f"{solve * _PRINTED_SOLVES / 3600:.0f} hours for its {_PRINTED_SOLVES} solves",
    )
    problem, budgets = optimizers.experiment("heat-room").problem(), (6, 16, 26, 36)
    ours = oedkit.compare(problem, budgets, ["reddom-p"]).designs
    started = time.perf_counter()
    with threadpool_limits(1):
        values = [_slsqp(problem, budget) for budget in budgets]
    excess = max(value / design.lower_bound - 1 for value, design in zip(values, ours, strict=True))
    yield (
        f"As printed: SLSQP on all weights, the relaxation alone, budgets {budgets}",
        f"{time.perf_counter() - started:.1f} s, up to {excess:.0e} above the bound; "
        f"all of `reddom-p` takes {sum(design.seconds for design in ours):.2f} s",
    )


def _slsqp(problem: oedkit.LowRankProblem, budget: int) -> float:
    every = np.arange(problem.size)

    def objective(weights: Any) -> tuple[float, Any]:
        here = problem.at(every, np.maximum(weights, 0))
        return here.value, here.gradient(every)

    total = {"type": "ineq", "fun": lambda w: budget - w.sum(), "jac": lambda w: -np.ones(len(w))}
    start, options = np.full(problem.size, budget / problem.size), {"ftol": 1e-10, "maxiter": 2000}
    bounds = [(0, 1)] * problem.size
    return minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=total, options=options
    ).fun


def pysensors() -> Rows:
    cases = [("`heat-room`", optimizers.experiment("heat-room"), (5, 20))]
    cases += [("sea temperatures", optimizers.sea_surface(), (5, 10, 20, 30))] if optimizers.SST else []
    for name, experiment, budgets in cases:
        problem = experiment.problem()
        for budget in budgets:
            found = [(problem.value(sensors), *rest) for sensors, *rest in _pysensors(problem, budget)]
            value, method, seconds = min(found)
            ours = oedkit.compare(problem, budget, ["greedy", "auto"]).designs
            yield (
                f"PySensors on {name}, budget {budget}",
                f"best {value:.5g} ({method}, {seconds:.3f} s); "
                + "; ".join(f"`{d.optimizer}` {d.value:.5g} ({d.seconds:.3f} s)" for d in ours),
            )


def _pysensors(problem: oedkit.LowRankProblem, budget: int) -> list[tuple[Any, str, float]]:
    """Its pivoted QR on the leading modes and on the weighted ones, and its two-point method."""
    from pysensors.optimizers import QR, TPGR

    rows = problem.rows[:, 0]
    modes, strengths, _ = np.linalg.svd(rows, full_matrices=False)
    methods = {
        "QR": lambda: QR().fit(modes[:, :budget]),
        "weighted QR": lambda: QR().fit(rows),
        "TPGR": lambda: TPGR(n_sensors=budget, prior=strengths, noise=1.0).fit(modes, strengths),
    }
    found = []
    for name, method in methods.items():
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            found.append((method().get_sensors()[:budget], name, time.perf_counter() - started))
    return found


CASES = (as_printed, pysensors)
