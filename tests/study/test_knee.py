"""Where more sensors stop paying, on curves whose answer is known."""

import math

import pytest

from oedkit.study.knee import knee

CURVES = {
    "three things to learn": (lambda k: math.sqrt(1 - 0.3 * min(k, 3)), 3),
    "averaging noise always pays": (lambda k: 1 / math.sqrt(1 + 100 * k), None),
    "nearly all is removed at once, but the error keeps falling": (lambda k: 0.01 / k, None),
    "faint sensors each add as much as the first": (lambda k: math.sqrt(1 - 1e-4 * k), None),
    "a plateau before a drop": (lambda k: 0.5 if k < 10 else 0.1, 10),
    "a drop too late to be seen doubled": (lambda k: 0.5 if k < 20 else 0.1, None),
    "no use at all": (lambda k: 1.0, None),
}


@pytest.mark.parametrize(("error", "expected"), CURVES.values(), ids=CURVES)
def test_the_knee_of_a_curve(error, expected):
    assert knee({k: error(k) for k in range(1, 33)}, 1.0) == expected


def test_it_does_not_depend_on_how_many_sensors_a_step_is():
    errors = {1: 0.8, 2: 0.5, 4: 0.49, 8: 0.48}
    assert knee(errors, 1.0) == 2
    assert knee({100 * k: 1e6 * error for k, error in errors.items()}, 1e6) == 200
