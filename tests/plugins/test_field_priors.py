"""The priors with anisotropy, on boundaries, and over components and intervals."""

import attrs
import numpy as np
import pytest
from oedkit_priors import Bilaplacian, Independent, Matern
from scipy import sparse
from support import box_mesh, normal

import oedkit
from oedkit import fem

TIMES = [0, 1, 1.5, 4]


def covariance(prior):
    L = prior.factor(np.eye(prior.latent_size))
    np.testing.assert_allclose(prior.factor_transpose(np.eye(prior.space.size)), L.T, atol=1e-11)
    return L @ L.T


def between(prior, *points):
    """The covariance of the nodes nearest to some points."""
    nodes = [np.linalg.norm(prior.space.coordinates - point, axis=1).argmin() for point in points]
    rows = prior.factor_transpose(np.eye(prior.space.size)[:, nodes])
    return rows.T @ rows


def closed(mesh):
    return fem.Mesh.from_cells(mesh.points, mesh.cells, None, {"all": mesh.facets_on()})


def test_the_benchmark_prior_of_hippylib():
    gamma, delta, theta = 0.1, 0.5, [[1.25, 0.75], [0.75, 1.25]]
    prior = Bilaplacian(fem.Space(box_mesh(64), 1), alpha=gamma / delta, scale=1 / delta, anisotropy=theta)
    assert prior.trace().value == pytest.approx(1.8009, abs=5e-5)


def test_anisotropy_stretches_the_correlation_and_keeps_the_std():
    theta = [[2.5, 1.5], [1.5, 2.5]]  # Stretches by 2 along (1, 1), and by 1 across.
    prior = Bilaplacian(fem.Space(box_mesh(20), 2), std=3, correlation_length=0.1 * 2**0.5, anisotropy=theta)
    row = between(prior, (0.5, 0.5), (0.7, 0.7), (0.4, 0.6))[0]
    assert row[0] == pytest.approx(9, rel=0.03)
    assert row[1:] / row[0] == pytest.approx([0.14, 0.14], abs=0.01)


@pytest.mark.parametrize("amplitude", ["std", "scale"])
@pytest.mark.parametrize(("dimension", "boundary"), [(2, None), (3, None), (2, "left"), (3, "left")])
def test_a_multiple_of_the_identity_is_a_multiple_of_alpha(dimension, boundary, amplitude):
    mesh = box_mesh(2, dimension)
    space = fem.BoundarySpace(mesh, 2, boundary) if boundary else fem.Space(mesh, 2)
    stretched = Bilaplacian(space, alpha=0.3, anisotropy=4 * np.eye(dimension), **{amplitude: 2})
    np.testing.assert_allclose(
        covariance(stretched), covariance(Bilaplacian(space, alpha=1.2, **{amplitude: 2}))
    )


def test_an_open_curve_has_the_matern_field_up_to_its_ends():
    space = fem.BoundarySpace(box_mesh(20), 3, "left")
    prior = Bilaplacian(space, std=3, correlation_length=0.2)
    found = between(prior, (0, 0.5), (0, 0.7), (0, 0), (0, 1))
    assert found.diagonal()[[0, 2, 3]] == pytest.approx([9, 9, 9], rel=1e-3)
    assert found[0, 1] / 9 == pytest.approx((1 + 12**0.5) * np.exp(-(12**0.5)), rel=1e-3)
    assert between(attrs.evolve(prior, robin=False), (0, 0))[0, 0] == pytest.approx(18, rel=1e-3)


def test_a_closed_curve_has_the_spectrum_of_a_circle():
    prior = Bilaplacian(fem.BoundarySpace(closed(box_mesh(12)), 3, "all"), alpha=0.5)
    eigenvalues = (1 + 0.5 * (2 * np.pi * np.arange(-999, 1000) / 4) ** 2) ** -2
    assert prior.trace().value == pytest.approx(eigenvalues.sum(), rel=1e-5)
    assert prior.variance().value == pytest.approx(eigenvalues.sum() / 4, rel=1e-4)


def test_an_open_surface_has_the_prior_of_a_flat_region():
    face = Bilaplacian(fem.BoundarySpace(box_mesh(5, 3), 1, "left"), std=2, correlation_length=0.8)
    flat = attrs.evolve(face, space=fem.Space(box_mesh(5), 1))
    points = [(0, 0), (0.4, 0.6), (1, 0.2)]
    np.testing.assert_allclose(between(face, *[(0, *point) for point in points]), between(flat, *points))


def test_a_closed_surface_has_the_std_on_every_face_whatever_the_anisotropy():
    space = fem.BoundarySpace(closed(box_mesh(4, 3)), 3, "all")
    prior = Bilaplacian(space, std=2, correlation_length=0.3, anisotropy=np.diag([1, 1.5, 3]))
    centres = between(prior, *(0.5 + np.eye(3) / 2))
    assert centres.diagonal() == pytest.approx(4, rel=0.06)
    assert attrs.evolve(prior, robin=False).trace().value == pytest.approx(prior.trace().value)


@pytest.mark.parametrize("correlation_time", [None, 1e-3, 2, 1e20])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(Bilaplacian, {"alpha": 1}), (Matern, {"correlation_length": 1, "nugget": 0.3}), (Independent, {})],
)
def test_components_and_intervals_give_a_kronecker_product(kind, options, correlation_time):
    base = fem.BoundarySpace(box_mesh(2), 2, "left")
    space = fem.RepeatedSpace(base, ("x", "y"), TIMES)
    prior = kind(space, std={"y": 3, "x": 1}, correlation_time=correlation_time, **options)
    lags = np.abs(np.subtract.outer(*[[0.5, 1.25, 2.75]] * 2))
    in_time = np.exp(-lags / correlation_time) if correlation_time else np.eye(3)
    nugget = options.get("nugget", 0) * np.eye(space.size)
    one = covariance(kind(base, std=1, **{key: options[key] for key in options.keys() - {"nugget"}}))
    expected = np.kron(in_time, np.kron(one, np.diag([1, 9]))) + nugget
    np.testing.assert_allclose(covariance(prior), expected, atol=1e-10)
    np.testing.assert_allclose(prior.variance().value, expected.diagonal())
    root = normal(space.size, space.size)
    for gram in (space.mass, sparse.csr_array(root @ root.T)):
        assert prior.trace(gram) == pytest.approx((np.trace(gram @ expected), 0))


@pytest.mark.parametrize(
    ("kind", "options"), [(Bilaplacian, {"alpha": 1}), (Matern, {"correlation_length": 1}), (Independent, {})]
)
def test_a_component_may_be_known_and_one_that_is_left_out_gets_a_notice(kind, options):
    base = fem.BoundarySpace(box_mesh(2), 2, "left")
    space, one = fem.RepeatedSpace(base, ("x", "y", "z")), covariance(kind(base, std=1, **options))
    pressure = kind(space, std={"x": 0, "y": 0, "z": 3}, **options)
    np.testing.assert_allclose(covariance(pressure), np.kron(one, np.diag([0, 0, 9])), atol=1e-10)
    with pytest.warns(oedkit.Notice, match="leaves out x and y, for which it is 1.*x = 0"):
        partial = kind(space, std={"z": 3}, **options)
    np.testing.assert_allclose(covariance(partial), np.kron(one, np.diag([1, 1, 9])), atol=1e-10)
    for nothing in (0, [0, 0, 0]):
        with pytest.raises(oedkit.InputError, match="zero everywhere"):
            kind(space, std=nothing, **options).variance()


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        ("x * t", [0.5, 0.5, 1, 1, 2, 2, 4, 4]),
        ([3, "-x"], [3, -1, 3, -2] * 2),
        ({"y": "t"}, [0, 0.5, 0, 0.5, 0, 2, 0, 2]),
        ([1, 2, 3, 4], [1, 2, 3, 4] * 2),
        (np.arange(8), range(8)),
    ],
)
def test_a_mean_by_component_and_time(mean, expected):
    space = fem.RepeatedSpace(oedkit.ParameterSpace(2, coordinates=[1, 2]), ("x", "y"), [0, 1, 3])
    assert Independent(space, mean=mean).mean_vector.tolist() == list(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anisotropy": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"anisotropy": [[1, 1], [1, 1]]}, "positive definite"),
        ({"anisotropy": np.eye(3)}, "2 × 2"),
        ({"anisotropy": [[1, 0], [1]]}, "2 × 2"),
        ({"correlation_time": 1}, "give the model `intervals`"),
        ({"std": [1, 2]}, "no components"),
        ({"mean": "t"}, "name 't'"),
    ],
)
def test_options_that_do_not_fit_the_unknown_are_refused(options, message):
    with pytest.raises(oedkit.InputError, match=message):
        Bilaplacian(fem.Space(box_mesh(2), 2), alpha=1, **options).sample()
