"""Contract checks for models, priors, factorizers, optimizers and criteria, with or without pytest."""

from oedkit.testing.checks import Check, checks_for, parametrize_checks
from oedkit.testing.contracts import ContractError, dot_test
from oedkit.testing.strategies import instances, problems

__all__ = ["Check", "ContractError", "checks_for", "dot_test", "instances", "parametrize_checks", "problems"]
