"""A model, a prior and noise together: the one place where PDEs are solved."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from oedkit._support.arrays import Array, Sparse, blocks, real_array, real_vector, unit_columns
from oedkit._support.errors import InputError, blame, notify
from oedkit._support.limits import check_limit
from oedkit._support.options import files_of, options_of
from oedkit._support.probing import Estimate
from oedkit._support.threads import serial_blas
from oedkit.core.abilities import Abilities
from oedkit.core.constraints import Constraints
from oedkit.core.criterion import Criterion, IndependentPart, Reduction
from oedkit.core.factorization import Factorization, LowRankFactorizer
from oedkit.core.goal import Goal
from oedkit.core.lowrank import Allowance, RowProblem
from oedkit.core.model import ForwardModel
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.prior import Prior
from oedkit.core.problem import DesignProblem
from oedkit.core.rows import Rows
from oedkit.inference.agreement import check_spaces
from oedkit.inference.doubt import Doubt, approximation_error, directions
from oedkit.inference.factorizers import ExactFactorizer, RandomizedFactorizer, factorize_rows
from oedkit.inference.independent import SharedPart
from oedkit.inference.noise import Noise, NoiseCovariance
from oedkit.inference.posterior import Posterior
from oedkit.inference.relative import check_scale, scaling_error
from oedkit.inference.stages import Stages
from oedkit.inference.vetting import is_trusted, vet, vet_prior, vet_problem
from oedkit.inference.wanted import Nuisance, check_nuisance, wanted_parameters, without_nuisance
from oedkit.models.linearization import Linearization
from oedkit.models.uncertain import DoubtedModel, Uncertain
from oedkit.registry import installed
from oedkit.storage.cache import Cache
from oedkit.storage.forms import restored, stored

# A sketch's probes and first block take most of this many solves, so it could save few.
_EXACT_SOLVES = 100
# Where F is the identity, sketching saves no solves, and up to this rank it saves no arithmetic either.
_EXACT_FREE_SOLVES = 2000
# A squared error below this share of the noise's variance moves no value by more than round-off.
_NO_LOSS = 1e-24
# A state at so few points becomes a matrix, at a solve for each. Beyond that, the modes are solved for.
_FORMED_ROWS = 500
# A smaller standard error of the prior's trace, as a share of it, hardly shows in what is reported.
_NOTICED_TRACE_ERROR = 1e-3
# A factorization whose first mode reads otherwise by this share is of another factor of the prior.
_OTHER_BASIS = 1e-4
_SOLVED_AT_ONCE = 128  # Columns, which bounds the memory.


class Experiment:
    """Factors F L once, when first needed, and derives problems and posteriors from that.

    It is the Bayesian inverse problem d = F s + e, with the prior s ~ N(m, L Lᵀ) and the noise e ~ N(0, Γ).

    If F is the identity, a prior's `independent_variance` stays out of the factorization. Problems
    then treat it as noise, with an `allowance` for that, and posteriors are exact.

    A nonlinear model is linearized at the prior mean. Problems and posteriors are then about that
    approximation, while `predict` and `map_estimate` use the model itself.

    Args:
        model: F, the parameter-to-observable map.
        prior: m and L, on the model's space.
        noise: Γ.
        factorizer: By default the exact one where F L has at most 100 rows or columns (2,000 if F is the
            identity), and else the randomized one. A `Factorization` from earlier may stand in its place.
        seed: Of the random draws.
        cache: Keeps what takes solves. By default nothing is kept.
        client: A Dask client, whose workers do the solves.
        nuisance: Parameters that are estimated too, but that criteria, totals and peaks leave out.
        uncertain: Doubts. Problems and posteriors count what they do to the readings as further noise.

    Examples:
        >>> from oedkit_priors import Independent
        >>> model = oedkit.MatrixModel(forward=np.diag([1.0, 2.0, 3.0]))
        >>> experiment = oedkit.Experiment(model, Independent(model.space), oedkit.Noise(std=1.0))
        >>> oedkit.Greedy().optimize(experiment.problem("A"), budget=2).sensors
        (1, 2)
        >>> experiment.posterior([1, 2]).variance().round(3)
        array([1. , 0.2, 0.1])
    """

    def __init__(
        self,
        model: ForwardModel | NonlinearModel,
        prior: Prior,
        noise: Noise,
        factorizer: LowRankFactorizer | Factorization | None = None,
        *,
        seed: int = 0,
        cache: Cache | None = None,
        client: Any = None,
        nuisance: Nuisance = (),
        uncertain: Uncertain | None = None,
    ) -> None:
        check_spaces(prior.space, model.space)
        self.uncertain = uncertain or None
        self.nuisance, self.wanted = nuisance, wanted_parameters(model.space, nuisance)
        self._goals: list[tuple[Criterion, Goal]] = []
        if isinstance(model, NonlinearModel):
            model = Linearization(model, prior.checked_mean())
        self._independent = prior.independent_variance if Abilities(model).identity else None
        self._factored = prior if self._independent is None else SharedPart(prior.space, whole=prior)
        if factorizer is None:
            solves = min(model.shape[0], self._factored.latent_size)
            small = solves <= (_EXACT_FREE_SOLVES if Abilities(model).identity else _EXACT_SOLVES)
            factorizer = ExactFactorizer() if small else RandomizedFactorizer()
        self.model, self.prior, self.noise, self.factorizer = model, prior, noise, factorizer
        self.seed, self.cache, self._client = seed, cache or Cache(None), client
        self._traces: list[tuple[Sparse, Estimate]] = []
        self._started: Iterator[tuple[int, Any]] | None = None
        self.trace_error = 0.0
        """The standard error of the prior's trace in the latest problem; it shifts all values alike."""

    @property
    def nonlinear(self) -> NonlinearModel | None:
        """The nonlinear model, if `model` is the linearization of one."""
        return self.model.whole if isinstance(self.model, Linearization) else None

    @cached_property
    def table(self) -> Rows:
        """What each row of F is."""
        return Rows.of(self.model)

    def vet(self) -> None:
        """Refuse a model of the user's own that is not linear, or a transpose that does not match."""
        self.cached("vetted prior", lambda: {"error": vet_prior(self.prior, self._independent)})
        if not is_trusted(self.model):
            self.cached("vetted", lambda: {"error": vet(self.model, self.prior)})

    def vet_sensors(self, sensors: Iterable[int]) -> None:
        """Let the model give its notices on sensors that are in use."""
        (self.nonlinear or self.model).vet_sensors(sorted(set(sensors)))

    def linearized_at(self, parameters: Array) -> "Experiment":
        """The experiment with its nonlinear model linearized elsewhere. Relative noise keeps its level."""
        if self.nonlinear is None:
            return self
        point = real_vector(parameters, "the parameters", self.model.space.size).copy()
        return _Relinearized(self, Linearization(self.nonlinear, point))

    @cached_property
    def factorization(self) -> Factorization:
        """The low-rank form of F L."""
        if isinstance(given := self.factorizer, Factorization):
            if (given.R.shape[1], len(given.Q)) != (self.model.shape[0], self._factored.latent_size):
                raise InputError("the factorization's shape does not fit this model and prior")
            found = given
            self._check_basis(given)
        else:
            found = restored(Factorization, self.cached("factorization", self._factorize, given, self.seed))
        if not found.converged:
            notify(
                f"the factorization stopped at rank {found.rank} and missed its tolerance: a row's error is "
                f"up to {found.error:.1e}. Bounds are widened to match. Raise `max_rank` or `tolerance`.",
                code="factorization-unconverged",
            )
        return found

    @property
    def is_factored(self) -> bool:
        """Whether the factorization is at hand, or in the cache."""
        at_hand = "factorization" in vars(self) or isinstance(self.factorizer, Factorization)
        return at_hand or self._stages.has("factorization", self.factorizer, self.seed)

    def start_factorization(self) -> None:
        """Hand the whole factorization to one worker, so that several experiments factor side by side.

        This needs a client, and a prior that the worker can build from its options alone. Otherwise
        nothing happens here, and the solves are spread when the factorization is first needed.
        """
        if (
            self._client is None
            or isinstance(self.factorizer, Factorization)
            or Abilities(self.model).identity
        ):
            return
        options = options_of(self.prior)
        portable = options.pop("space", None) is self.model.space and not files_of(self.prior)
        if portable and not self.is_factored:
            from oedkit.cluster import Shared, factorize_there

            shared = Shared(self._client, self.model.pinned(), needs=(self.prior, self.factorizer))
            task = (type(self.prior), options, self.factorizer, self.seed)
            self._started = shared.map(factorize_there, {0: task})

    @cached_property
    def mean_data(self) -> Array:
        """What each row reads at the prior's mean, with the offset."""
        mean = self.prior.checked_mean()
        return self.response(mean) + self.offset if mean.any() else self.offset

    @property
    def data_variance(self) -> Array:
        """The variance of each row's reading under the prior, without noise."""
        variance = self.factorization.data_variance
        return variance if self._independent is None else variance + self._independent

    @cached_property
    def noise_covariance(self) -> NoiseCovariance:
        """Γ for all rows."""
        variance = self.data_variance
        check_scale(self.noise, self.model, variance)
        return self._resolved(variance)

    def _resolved(self, variance: Array) -> NoiseCovariance:
        if not self.noise.proportional:
            return self.noise.resolve(self.table, variance)
        if not self.mean_data.any():
            notify("`proportional` adds no noise, since the expected readings are zero", code="option-idle")
        return self.noise.resolve(self.table, variance, self.mean_data)

    @cached_property
    def doubted(self) -> DoubtedModel | None:
        """The model with its `uncertain` values, if it has any."""
        with blame("[uncertain]"):
            return DoubtedModel(self.nonlinear or self.model, self.uncertain) if self.uncertain else None

    @cached_property
    def doubt(self) -> Doubt | None:
        """What they add to the readings."""
        if (doubted := self.doubted) is None:
            return None
        found, noise, prior = self.factorization, self.noise_covariance.std, self.prior

        def compute() -> dict[str, Any]:
            rng, spread = np.random.default_rng([self.seed, 0, 8]), found.R.T
            if self._independent is not None:
                spread = np.sqrt(self.data_variance)[:, None]
            latent = directions(found, noise, prior.latent_size, rng)
            points = np.column_stack([prior.checked_mean(), prior.factor(latent)])
            seen = np.column_stack([self.mean_data, spread])
            return approximation_error(doubted, points, seen, noise, rng, self.each_doubted).entries()

        inputs = self.uncertain, doubted.position, doubted.bias, doubted.gain, self.seed, noise, found.R
        return Doubt.from_entries(self.cached("doubt", compute, *inputs))

    def each_doubted(self, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """`function(doubted, task)` for each task, on the workers if there are any."""
        if self._client is None:
            return [function(self.doubted, task) for task in tasks]
        from oedkit.cluster import Shared

        shared = Shared(self._client, self.doubted and self.doubted.base)
        done = dict(shared.map(partial(_with_doubted, function, self.uncertain), dict(enumerate(tasks))))
        return [done[number] for number in range(len(tasks))]

    @cached_property
    def error_covariance(self) -> NoiseCovariance:
        """Γ for all rows, with the doubt."""
        noise = self.noise_covariance
        return noise if self.doubt is None else self.doubt.added_to(noise, self.table)

    @property
    def shift(self) -> Array:
        """What the doubt adds to each row in the mean."""
        return np.zeros(len(self.table)) if self.doubt is None else self.doubt.shift

    @cached_property
    def prior_variance(self) -> Estimate:
        """The prior's variance for each parameter."""
        return Estimate(**self.cached("variance", lambda: self.prior.variance()._asdict()))

    @cached_property
    def offset(self) -> Array:
        """The model's offset, which posteriors take off the readings."""
        return self.cached("offset", lambda: {"offset": self.model.checked_offset()})["offset"]

    def goal(self, criterion: Criterion, nuisance: Nuisance | None = None) -> Goal:
        """What a criterion is about here."""
        if (goal := next((goal for known, goal in self._goals if known is criterion), None)) is None:
            goal = criterion.goal_on(self.prior.space, self.model)
            if goal.of == "state" and goal.W.shape[0] <= _FORMED_ROWS:
                transposed, rows = goal.W.T, np.eye(goal.W.shape[0])
                found = self.cached("goal", lambda: {"W": (transposed @ rows).T}, criterion)
                goal = attrs.evolve(goal, **found)
            self._goals.append((criterion, goal))
        wanted = self.wanted if nuisance is None else wanted_parameters(self.model.space, nuisance)
        return without_nuisance(goal, wanted)

    def problem(
        self, criterion: str | Criterion = "A", *, nuisance: Nuisance | None = None, **constraints: Any
    ) -> DesignProblem:
        """The problem for optimizers, under any of the rules of `Constraints`. Quotas may name regions."""
        rules = Constraints.on(self.model, **constraints)
        if isinstance(criterion, str):
            criterion = installed().get("criterion", criterion)()
        assert isinstance(criterion, Criterion)
        check_nuisance(criterion, self.nuisance if nuisance is None else nuisance)
        noise, table, self.trace_error = self.error_covariance, self.table, 0.0
        if part := self._independent_part():
            noise = NoiseCovariance(np.sqrt(part.own_noise + part.variance), noise.U)
        lost = table.by_sensor((self.factorization.row_errors / noise.std) ** 2).sum(1)
        lost[lost < _NO_LOSS] = 0
        R = noise.for_design(self.factorization.R, table)
        reduction = Reduction(
            prior=self.prior,
            modes=self._modes,
            R=R.reshape(len(R), table.mask.size),
            nuisance=noise.U.shape[1],
            prior_trace=self._prior_trace,
            shared={"rows_per_sensor": len(table.readings), "constraints": rules, "truncation": lost},
            independent=part,
            Q=self.factorization.Q,
            goal_of=partial(self.goal, nuisance=nuisance),
            cached=self.cached,
            rows=table,
            forward_matrix=self.forward_matrix,
        )
        with serial_blas():
            problem = criterion.problem(reduction)
        vet_problem(problem, rules, lost, criterion)
        problem.prior_error = max(problem.prior_error, self.trace_error)
        if isinstance(problem, RowProblem):  # Not in `shared`, which a plugin may take by a list of names.
            problem.noise_error = self._noise_error()
            if part and problem.allowance is None:
                unknown = np.where(part.variance > 0, np.inf, 0)
                problem.allowance = Allowance(below=unknown, above=unknown)
        return problem

    def rows(self, sensors: Iterable[int | str]) -> Array:
        """The rows of F that these sensors own, in their order."""
        return self.table.owned_by(self.model.candidates.indices(sensors))

    def posterior(
        self,
        sensors: Iterable[int | str],
        *,
        present: Sequence[bool] | Array | None = None,
        exact: bool = False,
    ) -> Posterior:
        """The posterior for sensors given by name or index.

        `present` marks which of their rows were read. With `exact`, each row costs at most one
        adjoint solve, and the factorization's tolerance plays no part.
        """
        rows = self.rows(sensors)
        if present is not None:
            if (marks := real_array(present, "present")).size != len(rows):
                raise InputError(f"present needs {len(rows)} marks, one for each row; got {marks.size}")
            rows = rows[marks.ravel() != 0]
        if exact or self._independent is not None:
            (Q, modes, R), noise = self._exact_factors(rows), self.noise_of(rows)
        else:
            Q, modes, R = self.factorization.Q, self._modes, self.factorization.R[:, rows]
            noise = self.error_covariance.rows(rows)

        def expected() -> Array:
            return (self.mean_data + self.shift)[rows]

        return Posterior(self.prior, Q, modes, R, noise, expected, lambda: self.prior_variance.value)

    def noise_of(self, rows: Array) -> NoiseCovariance:
        """Γ for some rows, with the doubt. Only that and relative noise need the factorization for it."""
        if self.noise.relative_variance is None and not self.uncertain:
            return self._resolved(np.ones(self.model.shape[0])).rows(rows)
        return self.error_covariance.rows(rows)

    def predict(self, parameters: Array) -> Array:
        """What all candidates would read without noise: F s + offset, or a nonlinear model's own readings."""
        if (model := self.nonlinear) is None:
            return (self.response(parameters).T + self.offset).T
        parameters = real_array(parameters, "the parameters")
        return self.cached(
            "readings", lambda: {"data": np.apply_along_axis(model.predict, 0, parameters)}, parameters
        )["data"]

    def response(self, parameters: Array) -> Array:
        """F s: the part of the readings that is due to the unknown."""
        parameters = real_array(parameters, "the parameters")
        return self.cached("data", lambda: {"data": self._solver.forward(parameters)}, parameters)["data"]

    def forward_matrix(self, sensors: Sequence[int] | None = None) -> Array:
        """The rows of F that these sensors own, by default all: by whichever solves are fewer."""
        chosen = list(range(self.model.candidates.count) if sensors is None else sensors)
        rows, size = self.rows(chosen), self.model.space.size
        check_limit("dense_entries", float(len(rows)) * size, "there are too many readings and parameters")

        def compute() -> dict[str, Array]:
            if self.model.cost_of_rows(len(chosen)) < size:
                return {"F": self._solver.sensor_rows(chosen).T}
            units = (unit_columns(size, np.arange(size)[part]) for part in blocks(size, _SOLVED_AT_ONCE))
            return {"F": np.hstack([self._solver.forward(block)[rows] for block in units])}

        return self.cached("matrix", compute, chosen)["F"]

    def with_prior(self, prior: Prior) -> "Experiment":
        """The same instruments under another prior. Relative noise keeps its level, and nothing is cached."""
        factorizer = None if isinstance(self.factorizer, Factorization) else self.factorizer
        settings: dict[str, Any] = {**self._settings, "cache": None}
        other = Experiment(self.model, prior, self.noise, factorizer, **settings)
        other.noise_covariance, other._solver = self.noise_covariance, self._solver
        other.offset, other._goals, other.doubt = self.offset, self._goals, self.doubt
        return other

    def with_factorizer(self, factorizer: LowRankFactorizer) -> "Experiment":
        """The same experiment, factored in another way."""
        return Experiment(self.model, self.prior, self.noise, factorizer, **self._settings)

    def draw(self) -> Array:
        """One draw from the prior, which the seed decides."""
        rng = np.random.default_rng([self.seed, 0, 2])  # Apart from the factorizer's and the optimizers'.
        return self.cached("draw", lambda: {"draw": self.prior.sample(seed=rng)[:, 0]}, self.seed)["draw"]

    def cached(self, name: str, compute: Callable[[], dict[str, Any]], *inputs: object) -> dict[str, Any]:
        """A stage that depends on the model, the prior and `inputs` alone, from the cache if it is there."""
        return self._stages.fetch(name, compute, *inputs)

    @property
    def _settings(self) -> dict[str, Any]:
        work = {"seed": self.seed, "cache": self.cache, "client": self._client}
        return {**work, "nuisance": self.nuisance, "uncertain": self.uncertain}

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.model, self.prior, self.cache)

    @cached_property
    def _solver(self) -> ForwardModel:
        if self._client is None:
            return self.model
        from oedkit.cluster import RemoteModel

        return RemoteModel(self.model, self._client)

    @cached_property
    def _modes(self) -> Array:
        if Abilities(self.model).identity:
            return self.factorization.R.T
        Q = self.factorization.Q
        return self.cached("modes", lambda: {"modes": self.prior.factor(Q)}, Q)["modes"]

    def _check_basis(self, given: Factorization) -> None:
        """A prior has another L where it works without sparse factors, and Q is in the terms of one."""
        if not given.rank or not Abilities(self.prior).iterated:
            return
        read = self.response(self.prior.factor(given.Q[:, 0]))
        if np.linalg.norm(read - given.R[0]) > _OTHER_BASIS * np.linalg.norm(given.R[0]):
            raise InputError('this factorization was made with the prior\'s `solver = "direct"`; set that')

    def _exact_factors(self, rows: Array) -> tuple[Array, Array, Array]:
        """Q, L Q and R for these rows alone."""
        if not len(rows):
            Q, modes = np.zeros((self.prior.latent_size, 0)), np.zeros((self.model.space.size, 0))
            return Q, modes, np.zeros((0, 0))
        with serial_blas():
            own = factorize_rows(self._solver, self.prior, rows)
        return own.Q, self.prior.factor(own.Q), own.R

    def _independent_part(self) -> IndependentPart | None:
        if self._independent is None:
            return None
        found, noise = self.factorization, self.error_covariance
        return IndependentPart(
            variance=real_vector(self._independent, "the independent variance", self.model.space.size),
            shared_variance=found.data_variance + found.row_errors**2,
            own_noise=noise.std**2,
            common_noise=(noise.U**2).sum(1),
        )

    def _noise_error(self) -> Array | None:
        return scaling_error(self.noise, self.model, self.factorization)

    def _factorize(self) -> dict[str, Any]:
        if started := self._started:
            self._started = None
            [(_, (entry, solves))] = started
            self.model.solves.update(solves)
            return dict(entry)
        assert isinstance(self.factorizer, LowRankFactorizer)
        if isinstance(self.model, Linearization):
            with blame("where the model is linearized"):  # A Jacobian may be finite where f has no value.
                self.model.whole.predict(self.model.point)
        found = self.factorizer.factorize(self._solver, self._factored, np.random.default_rng(self.seed))
        return stored(found)

    def _trace(self, gram: Sparse) -> Estimate:
        """The prior's trace. The latest is kept, since each linearization of a model asks for the same."""
        if not any(known.shape == gram.shape and not (known != gram).sum() for known, _ in self._traces):
            found = self.cached("trace", lambda: self.prior.trace(gram)._asdict(), gram)
            self._traces = [(gram.copy(), Estimate(**found))]
        return self._traces[0][1]

    def _prior_trace(self, gram: Sparse) -> float:
        value, self.trace_error = self._trace(gram)
        if self.trace_error > _NOTICED_TRACE_ERROR * value:
            notify(
                f"the prior's trace is an estimate, {value:.6g} ± {self.trace_error:.1g}. "
                "All values and bounds share its error.",
                code="prior-estimated",
            )
        return value


def _with_doubted(function: Callable[[Any, Any], Any], uncertain: Any, model: Any, task: Any) -> Any:
    return function(DoubtedModel(model, uncertain), task)


class _Relinearized(Experiment):
    """Takes all that concerns the noise or the prior alone from the experiment at the prior mean."""

    def __init__(self, origin: Experiment, model: Linearization) -> None:
        factorizer = None if isinstance(origin.factorizer, Factorization) else origin.factorizer
        super().__init__(model, origin.prior, origin.noise, factorizer, **origin._settings)
        self._origin = origin

    @cached_property
    def noise_covariance(self) -> NoiseCovariance:
        origin = self._origin
        return origin.noise_covariance if self.uncertain else origin.noise_of(np.arange(self.model.shape[0]))

    @cached_property
    def doubt(self) -> Doubt | None:
        return self._origin.doubt

    @cached_property
    def prior_variance(self) -> Estimate:
        return self._origin.prior_variance

    def with_factorizer(self, factorizer: LowRankFactorizer) -> Experiment:
        assert isinstance(self.model, Linearization)
        return _Relinearized(self._origin.with_factorizer(factorizer), self.model)

    def _noise_error(self) -> Array | None:
        return self._origin._noise_error() if self.noise.relative_variance else None

    def _trace(self, gram: Sparse) -> Estimate:
        return self._origin._trace(gram)
