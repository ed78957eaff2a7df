"""Planted bugs, each beside its sound twin. Every contract catches at least one, and no twin fails."""

import pytest
from testing.gallery import GALLERY
from testing.gallery.models import Right
from testing.gallery.planting import variant

from oedkit.testing import ContractError, checks_for
from oedkit.testing.contracts import CONTRACTS

pytestmark = pytest.mark.filterwarnings("ignore::oedkit.Notice")


def the_check(subject, contract, prior):
    [check] = [check for check in checks_for(subject, prior=prior) if check.id.endswith(contract)]
    return check


@pytest.mark.parametrize("name", GALLERY)
def test_the_bug_is_caught(name):
    bug, _, contract, message, prior = GALLERY[name]
    with pytest.raises(ContractError, match=message):
        the_check(bug, contract, prior)()


@pytest.mark.parametrize("name", GALLERY)
def test_its_twin_passes(name):
    _, twin, contract, _, prior = GALLERY[name]
    the_check(twin, contract, prior)(5)
    for check in checks_for(twin, prior=prior):
        check(1)


def test_every_contract_has_its_bug():
    planted = set()
    for bug, _, contract, _, _ in GALLERY.values():
        cls = bug if isinstance(bug, type) else type(bug)
        own = next(own for base, own in CONTRACTS.items() if issubclass(cls, base))
        planted |= {each for each in own if each.__name__.endswith(contract)}
    assert {each for own in CONTRACTS.values() for each in own} == planted
    assert len(GALLERY) >= 25


def test_a_fault_that_comes_and_goes_is_blamed_on_a_state():
    calls = iter(range(10**6))
    once = variant(Right, apply=lambda self, s: Right.apply(self, s) * (1 + (next(calls) == 2)))
    with pytest.raises(ContractError, match="keeps a state between calls"):
        the_check(once, "adjoint", None)()
