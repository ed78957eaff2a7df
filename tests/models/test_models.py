import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import normal

import oedkit
from oedkit.testing import dot_test

F = normal(6, 4)


def test_functions_and_operators_become_models():
    buffer, mass = np.empty(6), np.array([1.0, 2, 3, 4])
    functions = oedkit.FunctionModel(
        lambda s: np.dot(F, s, out=buffer), lambda g: F.T @ g, F.shape, mass=mass
    )
    for model in (functions, oedkit.FunctionModel.from_operator(aslinearoperator(F), mass=mass)):
        np.testing.assert_allclose(model.forward(np.eye(4)), F)
        np.testing.assert_allclose(model.adjoint(np.eye(6)), F.T / mass[:, None])
        assert model.solves == {"forward": 4, "adjoint": 6}
        assert dot_test(model) < 1e-14


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        (lambda s: F @ s, np.ones(5), r"takes shape \(4,\)"),
        (lambda s: F @ s, [1, 2, np.nan, 4], "input.*NaN"),
        (lambda s: s, np.ones(4), r"must return shape \(6, 1\), but returned \(4, 1\)"),
        (lambda s: np.full(6, np.inf), np.ones(4), "result.*infinite"),
        (lambda s: 1j * F @ s, np.ones(4), "real and imaginary"),
    ],
)
def test_both_sides_of_a_solve_are_checked(function, given, message):
    with pytest.raises(oedkit.InputError, match=message):
        oedkit.FunctionModel(function, function, F.shape).forward(given)


def test_an_operator_without_a_transpose_is_refused():
    with pytest.raises(oedkit.InputError, match="rmatvec"):
        oedkit.FunctionModel.from_operator(LinearOperator(F.shape, matvec=F.dot))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows_per_sensor": 4}, "no multiple"),
        ({"mass": np.ones(3)}, "shape"),
        ({"mass": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"mass": 2 * np.ones((4, 4)) - np.eye(4)}, "positive definite"),
        ({"sensors": oedkit.Sensors(points=np.ones((5, 2)))}, "6 sensors"),
    ],
)
def test_parts_that_do_not_fit_are_named(options, message):
    with pytest.raises(oedkit.InputError, match=message):
        _ = oedkit.MatrixModel(forward=F, **options).shape
