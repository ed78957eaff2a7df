import attrs
import numpy as np
import pytest

import oedkit


@attrs.frozen
class Diagonal(oedkit.Prior):
    columns: list = attrs.field(factory=list)

    @property
    def latent_size(self):
        return self.space.size

    def apply_factor(self, latent):
        self.columns.append(latent.shape[1])
        return latent / np.arange(1, len(latent) + 1)[:, None] ** 0.7

    apply_factor_transpose = apply_factor


def test_a_large_prior_gets_an_estimate_whose_error_is_honest():
    prior, exact = Diagonal(oedkit.ParameterSpace(5000)), np.arange(1, 5001) ** -1.4
    value, error = prior.trace()
    assert 0 < error < 1e-3 * value
    assert abs(value - exact.sum()) < 4 * error
    assert sum(prior.columns) < 1100
    variance, errors = prior.variance()
    assert np.mean(np.abs(variance - exact) < 2 * errors) > 0.9


def test_a_small_prior_is_exact():
    assert Diagonal(oedkit.ParameterSpace(100)).trace() == pytest.approx(
        ((np.arange(1, 101) ** -1.4).sum(), 0)
    )


def test_a_plugins_own_history_is_not_taken_for_past_states():
    class Logged(oedkit.Prior):
        latent_size = 3

        def __init__(self, space):
            super().__init__(space)
            self.history = ["calibrated", "checked"]

        def apply_factor(self, latent):
            return latent

        apply_factor_transpose = apply_factor

    model = oedkit.MatrixModel(forward=np.diag([1.0, 2.0, 3.0]))
    study = oedkit.Study(model, Logged(model.space), oedkit.Noise(std=1.0), oedkit.Plan(budgets=1))
    results = oedkit.run(study)
    assert results.best().value == pytest.approx(2.1) and not results.validation
