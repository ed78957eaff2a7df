"""Optimal sensor placement for linear PDE models, with a proof of how good the design is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oedkit.core.arrays import Array
    from oedkit.core.constraints import Constraints
    from oedkit.core.criterion import Criterion, Reduction
    from oedkit.core.design import Design
    from oedkit.core.errors import InfeasibleError, InputError, Notice
    from oedkit.core.factorization import Factorization, LowRankFactorizer
    from oedkit.core.limits import Limits
    from oedkit.core.model import Adjoint, ForwardModel
    from oedkit.core.optimizer import DesignOptimizer
    from oedkit.core.prior import Estimate, Prior
    from oedkit.core.problem import Expansion, LowRankProblem
    from oedkit.core.settings import Draw, option
    from oedkit.core.space import Candidates, ParameterSpace
    from oedkit.files.archive import load_factorization, save_factorization
    from oedkit.files.cache import Cache
    from oedkit.files.formula import Formula
    from oedkit.files.matrices import read_dense
    from oedkit.hookspecs import hookimpl
    from oedkit.lowrank.criteria import GoalCriterion
    from oedkit.lowrank.experiment import Experiment
    from oedkit.lowrank.factorizers import ExactFactorizer, RandomizedFactorizer
    from oedkit.lowrank.logdet import LogDetProblem
    from oedkit.lowrank.noise import Noise
    from oedkit.lowrank.posterior import Posterior
    from oedkit.lowrank.trace import TraceProblem
    from oedkit.models.function import FunctionModel
    from oedkit.models.matrix import DirectModel, MatrixModel
    from oedkit.models.sensors import Sensors
    from oedkit.optimizers.auto import Auto
    from oedkit.optimizers.bounds import lower_bound
    from oedkit.optimizers.compare import compare
    from oedkit.optimizers.comparison import Comparison
    from oedkit.optimizers.exact import Exact
    from oedkit.optimizers.exchange import Exchange
    from oedkit.optimizers.greedy import Greedy
    from oedkit.optimizers.random import Random
    from oedkit.optimizers.reddom import RedDomP
    from oedkit.optimizers.relaxation import relax
    from oedkit.optimizers.sizing import best_affordable, fewest_sensors
    from oedkit.report.output import save
    from oedkit.report.stored import load
    from oedkit.study.evaluate import evaluate
    from oedkit.study.file import load_study
    from oedkit.study.reconstruct import reconstruct
    from oedkit.study.results import Results
    from oedkit.study.run import run
    from oedkit.study.study import Plan, Study, Truth

__all__ = [
    "Adjoint",
    "Array",
    "Auto",
    "Cache",
    "Candidates",
    "Comparison",
    "Constraints",
    "Criterion",
    "Design",
    "DesignOptimizer",
    "DirectModel",
    "Draw",
    "Estimate",
    "Exact",
    "ExactFactorizer",
    "Exchange",
    "Expansion",
    "Experiment",
    "Factorization",
    "Formula",
    "ForwardModel",
    "FunctionModel",
    "GoalCriterion",
    "Greedy",
    "InfeasibleError",
    "InputError",
    "Limits",
    "LogDetProblem",
    "LowRankFactorizer",
    "LowRankProblem",
    "MatrixModel",
    "Noise",
    "Notice",
    "ParameterSpace",
    "Plan",
    "Posterior",
    "Prior",
    "Random",
    "RandomizedFactorizer",
    "RedDomP",
    "Reduction",
    "Results",
    "Sensors",
    "Study",
    "TraceProblem",
    "Truth",
    "best_affordable",
    "compare",
    "evaluate",
    "fewest_sensors",
    "hookimpl",
    "load",
    "load_factorization",
    "load_study",
    "lower_bound",
    "option",
    "read_dense",
    "reconstruct",
    "relax",
    "run",
    "save",
    "save_factorization",
]

# Names load when first used, so that `import oedkit` and `oedkit --help` are quick.
_MODULES = {
    "core.arrays": "Array",
    "core.constraints": "Constraints",
    "core.criterion": "Criterion Reduction",
    "core.design": "Design",
    "core.errors": "InfeasibleError InputError Notice",
    "core.factorization": "Factorization LowRankFactorizer",
    "core.limits": "Limits",
    "core.model": "Adjoint ForwardModel",
    "core.optimizer": "DesignOptimizer",
    "core.prior": "Estimate Prior",
    "core.problem": "Expansion LowRankProblem",
    "core.settings": "Draw option",
    "core.space": "Candidates ParameterSpace",
    "files.archive": "load_factorization save_factorization",
    "files.cache": "Cache",
    "files.formula": "Formula",
    "files.matrices": "read_dense",
    "hookspecs": "hookimpl",
    "lowrank.criteria": "GoalCriterion",
    "lowrank.experiment": "Experiment",
    "lowrank.factorizers": "ExactFactorizer RandomizedFactorizer",
    "lowrank.logdet": "LogDetProblem",
    "lowrank.noise": "Noise",
    "lowrank.posterior": "Posterior",
    "lowrank.trace": "TraceProblem",
    "models.function": "FunctionModel",
    "models.matrix": "DirectModel MatrixModel",
    "models.sensors": "Sensors",
    "optimizers.auto": "Auto",
    "optimizers.bounds": "lower_bound",
    "optimizers.compare": "compare",
    "optimizers.comparison": "Comparison",
    "optimizers.exact": "Exact",
    "optimizers.exchange": "Exchange",
    "optimizers.greedy": "Greedy",
    "optimizers.random": "Random",
    "optimizers.reddom": "RedDomP",
    "optimizers.relaxation": "relax",
    "optimizers.sizing": "best_affordable fewest_sensors",
    "report.output": "save",
    "report.stored": "load",
    "study.evaluate": "evaluate",
    "study.file": "load_study",
    "study.reconstruct": "reconstruct",
    "study.results": "Results",
    "study.run": "run",
    "study.study": "Plan Study Truth",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = value = getattr(import_module(f"oedkit.{module}"), name)
            return value
    raise AttributeError(f"module 'oedkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
