"""Labels decide the order of data, wherever it comes in."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from oedkit_priors import Dense, Snapshots
from support import dense_value, normal

import oedkit
from oedkit import Candidates, InputError, Notice, ParameterSpace

NAMES = ["A", "B", "C", "D"]
POINTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1.5]])
SITES = Candidates(4, names=NAMES, points=POINTS)
SPACE = ParameterSpace(4, names=NAMES, coordinates=POINTS)
STATES = 15 + normal(30, 4) * [1, 2, 3, 4]
ORDER = [2, 0, 3, 1]


@pytest.fixture(params=["frame", "file"])
def source(request):
    """Hands a pandas object over as it is, or as the file that it writes."""

    def convert(frame, index=True):
        if request.param == "frame":
            return frame
        frame.to_csv("table.csv", index=index)
        return Path("table.csv")

    return convert


def assert_fits(prior, states=STATES):
    L = prior.factor(np.eye(prior.latent_size))
    np.testing.assert_allclose(L @ L.T, np.cov(states.T), atol=1e-10)
    np.testing.assert_allclose(prior.mean_vector, states.mean(0))


@pytest.mark.parametrize(
    ("names", "titles"),
    [
        (NAMES, NAMES),
        (NAMES, ["T_A", "T_B", "T_C", "T_D"]),
        (NAMES, ["a (K)", "b (K)", "c (K)", "d (K)"]),
        (["0101", "0102", "0103", "0104"], [101, 102, 103, 104]),
        (["Main Hall", "Lab 1", "Lab 2", "Lab 12"], ["Main.Hall", "Lab.1", "Lab.2", "Lab.12"]),
        (["S1", "S2", "S11", "S12"], ["S1_temp", "S2_temp", "S11_temp", "S12_temp"]),
        (None, ["(0 0)", "(1 0)", "(0 1)", "(1 1.5)"]),
    ],
)
def test_snapshots_follow_their_titles(source, names, titles):
    frame = pd.DataFrame(STATES, columns=titles).iloc[:, ORDER]
    assert_fits(Snapshots(ParameterSpace(4, names=names, coordinates=POINTS), file=source(frame, False)))


def test_snapshots_may_have_dates_or_lie_sideways(source):
    frame = pd.DataFrame(STATES, pd.date_range("2026-01-01", periods=30), NAMES).iloc[:, ORDER]
    assert_fits(Snapshots(SPACE, file=source(frame)))
    assert_fits(Snapshots(SPACE, file=source(frame.T)))


def test_a_row_of_units_is_not_the_header():
    np.savetxt("snap.csv", STATES[:, ORDER], delimiter=",", header="T_C,T_A,T_D,T_B\nK,K,K,K", comments="")
    assert_fits(Snapshots(SPACE, file="snap.csv"))


@pytest.mark.parametrize("cell", ["n/a", "(2.5)"])
def test_a_labelled_row_with_a_bad_cell_is_not_the_header(cell):
    Path("mean.csv").write_text(f"name,mean\nC,{cell}\nA,1\nB,2\nD,3")
    with pytest.raises(InputError, match="line 2"):
        _ = Dense(SPACE, covariance=np.eye(4), mean=Path("mean.csv")).mean_vector


def test_titles_that_match_nothing_get_a_notice(source):
    with pytest.warns(Notice, match="by position"):
        assert_fits(Snapshots(SPACE, file=source(pd.DataFrame(STATES, columns=list("pqrs")), False)))


@pytest.mark.parametrize(
    ("titles", "message"),
    [(list("BACE"), "lacks.* D"), ([f"{kind}_{name}" for kind in "TH" for name in NAMES], "several sets")],
)
def test_titles_that_contradict_the_sites_are_refused(source, titles, message):
    with pytest.raises(InputError, match=message):
        Snapshots(SPACE, file=source(pd.DataFrame(normal(9, len(titles)), columns=titles), False)).variance()


def test_a_fill_value_is_named_and_missing_removes_it(source):
    frame = pd.DataFrame(STATES.copy(), columns=NAMES)
    frame.loc[3, "B"] = -999
    with pytest.warns(Notice, match="column 'B'.*missing = -999"):
        Snapshots(SPACE, file=source(frame, False)).variance()
    history = Snapshots(SPACE, file=source(frame, False), missing=-999).history
    np.testing.assert_allclose(history, frame.replace(-999, np.nan))


def test_a_masked_entry_is_a_gap():
    states = np.ma.masked_equal(np.vstack([STATES, [0, 1, 2, 3]]), 0)
    np.testing.assert_array_equal(Snapshots(SPACE, file=states).history, states.filled(np.nan))


def test_a_constant_column_has_no_variance():
    with pytest.warns(Notice, match="fill value"):
        variance = Snapshots(SPACE, file=np.c_[STATES[:, :3], np.full(30, 1e20)]).variance().value
    np.testing.assert_allclose(variance, [*STATES[:, :3].var(0, ddof=1), 0], atol=1e-12)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_row_of_totals_is_no_snapshot(source, labelled):
    frame = pd.DataFrame(np.vstack([STATES, STATES.sum(0)]), columns=NAMES)
    frame = frame.rename(index={30: "Total"}) if labelled else frame
    with pytest.warns(Notice, match="sums up"):
        assert_fits(Snapshots(SPACE, file=source(frame, labelled)))


def test_a_covariance_and_a_mean_follow_their_labels(source):
    frame = pd.DataFrame(STATES, columns=NAMES)
    covariance, mean = frame.cov().iloc[ORDER, ::-1], frame.mean().iloc[ORDER].rename("mean")
    located = pd.DataFrame({"y": POINTS[:, 1], "x": POINTS[:, 0], "value": STATES.mean(0)}).iloc[ORDER]
    assert_fits(Dense(SPACE, covariance=source(covariance), mean=STATES.mean(0)))
    assert_fits(Dense(SPACE, covariance=np.cov(STATES.T), mean=source(mean)))
    assert_fits(Dense(SPACE, covariance=np.cov(STATES.T), mean=source(located, False)))


def test_a_forward_matrix_follows_the_sensors(source):
    F = normal(4, 3)
    frame = pd.DataFrame(F, NAMES, ["u", "v", "w"]).iloc[ORDER]
    model = oedkit.MatrixModel(forward=source(frame), sensors=oedkit.Sensors(points=SITES))
    np.testing.assert_allclose(model.forward(np.eye(3)), F)
    assert list(model.space.names) == ["u", "v", "w"]


@pytest.mark.parametrize("parts", [[""], ["_re", "_im"]])
def test_noise_follows_its_labels(source, parts):
    q = len(parts)
    labels, rows = [name + part for name in NAMES for part in parts], 4 * q
    order = [q * site + part for part in range(q) for site in ORDER]
    U, std = normal(rows, 2), 1.0 + np.arange(rows)
    full = np.diag(std**2) + U @ U.T

    def covariance(**options):
        noise = oedkit.Noise(**options).resolve(SITES, np.ones(rows))
        return np.diag(noise.std**2) + noise.U @ noise.U.T

    for options in (
        lambda: {"covariance": source(pd.DataFrame(full, labels, labels).iloc[order, order])},
        lambda: {"std": source(pd.Series(std, labels, name="std").iloc[order]), "common": U},
        lambda: {"std": std, "common": source(pd.DataFrame(U, labels, ["a", "b"]).iloc[order])},
    ):
        np.testing.assert_allclose(covariance(**options()), full, atol=1e-10)
    by_sensor = source(pd.Series(std[:4], NAMES, name="std").iloc[ORDER])
    np.testing.assert_allclose(covariance(std=by_sensor), np.diag(np.repeat(std[:4], q) ** 2))


@settings(max_examples=max(settings().max_examples // 4, 1))
@given(
    orders=st.lists(st.permutations(range(6)), min_size=3, max_size=3),
    columns=st.permutations(["name", "x", "y"]),
    prefix=st.sampled_from(["", "T_"]),
)
def test_a_run_is_unchanged_by_the_order_of_sites_and_columns(orders, columns, prefix):
    """The examples share their files' names and a cache, so a stale entry would show too."""
    names, states, std = np.array(list("ABCDEF")), normal(20, 6) @ normal(6, 6), np.linspace(0.2, 2, 6)
    sites = pd.DataFrame({"name": names, "x": np.arange(6), "y": np.arange(6) % 2})
    sites.iloc[orders[0]][columns].to_csv("sites.csv", index=False)
    pd.DataFrame(states, columns=names).add_prefix(prefix).iloc[:, orders[1]].to_csv("snap.csv", index=False)
    pd.DataFrame({"name": names, "std": std}).iloc[orders[2]].to_csv("std.csv", index=False)
    Path("study.toml").write_text("""
        model.name = "direct"
        sensors.file = "sites.csv"
        prior = { name = "snapshots", file = "snap.csv" }
        noise.std = "std.csv"
        design = { budgets = 2, optimizers = ["exact"], validate = false }
    """)
    best = oedkit.run("study.toml").best()
    values = {
        (i, j): dense_value(np.eye(6), np.cov(states.T), np.diag(std**2), [i, j], np.eye(6))
        for j in range(6)
        for i in range(j)
    }
    assert tuple(sorted(orders[0][sensor] for sensor in best.sensors)) == min(values, key=values.get)
    assert best.value == pytest.approx(min(values.values()), rel=1e-9)


def test_a_number_next_to_a_fill_value_is_data():
    table = oedkit.Labelled(np.array([[1e7, 300, 0.1, np.float32(-999.9)]]), "std")
    assert np.isnan(table.with_gaps_at([9999999, -999.9]).values).tolist() == [[False, False, False, True]]
    table.with_gaps_at(-999.9).notice_fill_values()  # A notice would fail the test.
