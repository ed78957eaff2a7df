import tracemalloc

import numpy as np
import pytest
from oedkit_priors import Bilaplacian, Independent, Matern
from oedkit_priors.kernels import matern
from scipy import special
from scipy.spatial.distance import cdist
from support import box_mesh

import oedkit
from oedkit import InputError, ParameterSpace, fem

SMOOTHNESSES = pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
KM_A_DEGREE = 111.19508


def space_at(points, **options):
    return ParameterSpace(len(points), coordinates=points, **options)


def covariance(prior):
    return prior.factor(prior.factor_transpose(np.eye(prior.space.size)))


def bessel_form(distance, length, nu):
    r = np.maximum(np.sqrt(8 * nu) * distance / length, 1e-30)
    return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)


@SMOOTHNESSES
def test_the_kernel_is_the_bessel_form(smoothness):
    distances = np.geomspace(1e-9, 30, 50)
    assert matern(distances, 3, smoothness) == pytest.approx(bessel_form(distances, 3, smoothness), rel=1e-12)
    assert matern(np.array([0, 3, 1e308]), 3, smoothness) == pytest.approx([1, 0.14, 0], abs=0.005)


@SMOOTHNESSES
@pytest.mark.parametrize(("length", "nugget"), [(1e-3, 0), (1, 0), (1, 0.3), (1e9, 0)])
@pytest.mark.filterwarnings("ignore:.*all but constant")
def test_the_factor_is_exact_with_duplicate_points_and_any_length(smoothness, length, nugget):
    rng = np.random.default_rng(0)
    points, std = rng.random((300, 2)), np.append(rng.random(299), 0)
    points[:20] = points[20:40]
    space = space_at(points, mass=1 + std)
    prior = Matern(space, std=std, correlation_length=length, smoothness=smoothness, nugget=nugget)
    expected = np.outer(std, std) * bessel_form(cdist(points, points), length, smoothness)
    expected += nugget * np.eye(300)
    np.testing.assert_allclose(covariance(prior), expected, atol=1e-12)
    np.testing.assert_allclose(prior.covariance.columns([7, 2, 7]), expected[:, [7, 2, 7]], atol=1e-13)
    assert prior.covariance.diagonal() == pytest.approx(expected.diagonal())
    assert prior.trace().value == pytest.approx((1 + std) @ expected.diagonal())


def test_on_a_mesh_it_agrees_with_the_bilaplacian_about_the_correlation_length():
    space = fem.Space(box_mesh(12), 2)
    probe = space.probe(np.array([[0.375, 0.5], [0.625, 0.5]])).toarray()
    for kind in (Matern, Bilaplacian):
        factor = kind(space, std=2.0, correlation_length=0.25).factor_transpose(probe.T)
        assert factor[:, 0] @ factor == pytest.approx([4, 4 * 0.14], rel=0.06)


@SMOOTHNESSES
@pytest.mark.parametrize("degrees", [0.01, 10, 90])
def test_the_length_is_in_great_circle_km_across_the_date_line_and_the_pole(smoothness, degrees):
    half = degrees / 2
    points = [[180 - half, 0], [half - 180, 0], [30, 90 - half], [210, 90 - half]]
    space = space_at(points, geographic=True)
    found = covariance(Matern(space, correlation_length=degrees * KM_A_DEGREE, smoothness=smoothness))
    assert found[[0, 2], [1, 3]] == pytest.approx(bessel_form(1, 1, smoothness), rel=1e-6)


@pytest.mark.parametrize("length", [5e3, 2e4, 1e5])
def test_a_global_covariance_has_no_negative_eigenvalue(length):
    grid = np.mgrid[0:361:30, -90:91:30].reshape(2, -1).T
    prior = Matern(space_at(grid, geographic=True), correlation_length=length, smoothness=2.5)
    assert np.linalg.eigvalsh(prior.covariance.columns(np.arange(len(grid))))[0] > -1e-12


def test_matern_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="needs the parameters' coordinates"):
        Matern(ParameterSpace(3), correlation_length=1)
    with pytest.raises(InputError, match=r"0\.5, 1\.5 or 2\.5, got 1"):
        Matern(space_at([0, 1]), correlation_length=1, smoothness=1)
    with oedkit.Limits(dense_entries=10).applied(), pytest.raises(InputError, match="dense_entries"):
        Matern(space_at([0, 1, 2, 3]), correlation_length=1).sample()


def test_independent_takes_its_std_in_any_form(tmp_path):
    space = space_at([1, 2, 3], names=["a", "b", "c"], mass=[1, 1, 2])
    (tmp_path / "std.csv").write_text("name,std\nc,3\na,1\nb,2\n")
    for std in ([1, 2, 3], np.arange(1, 4), "x", tmp_path / "std.csv"):
        prior = Independent(space, std=std, mean=5)
        assert covariance(prior) == pytest.approx(np.diag([1, 4, 9]))
        assert prior.trace().value == 23
        assert prior.mean_vector.tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    ("std", "cause"),
    [("-1", "negative"), (0, "zero everywhere"), ([1, 2, 3], "2 numbers"), (1e200, "squared")],
)
def test_a_bad_std_is_refused(std, cause):
    with pytest.raises(InputError, match=cause):
        Independent(ParameterSpace(2), std=std).variance()


def test_independent_forms_no_matrix():
    tracemalloc.start()
    prior = Independent(ParameterSpace(100_000), std=2)
    assert prior.trace() == (400_000, 0)
    assert prior.sample().std() == pytest.approx(2, rel=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
