"""Where more sensors stop paying."""

import math
from collections.abc import Mapping

# Doubling the sensors pays if it lowers the typical error by this share. Less would not show in the two
# digits that an error is known to; an error that is all noise falls by 29%.
WORTH_DOUBLING = 0.05
# It also pays if it adds this share to what the sensors have removed so far. Faint sensors each remove
# little, but the next ones remove as much as the first, which is no knee.
_STILL_GROWING = 0.25


def knee(errors: Mapping[int, float], prior: float) -> int | None:
    """The smallest budget from which no larger one pays, given the typical error of each and of none.

    None if there is no such budget among those that are known to have been doubled.
    """
    for budget in doubled(errors):
        if errors[budget] < prior and not any(
            _pays(prior, errors[budget], errors[more], more / budget) for more in errors if more > budget
        ):
            return budget
    return None


def doubled(errors: Mapping[int, float]) -> list[int]:
    """The budgets that can be judged, in ascending order: those of at most half the largest."""
    return sorted(budget for budget in errors if 0 < 2 * budget <= max(errors))


def _pays(prior: float, before: float, after: float, factor: float) -> bool:
    doublings = max(math.log2(factor), 1)
    lowers = after < before * (1 - WORTH_DOUBLING) ** doublings
    return lowers or before**2 - after**2 > _STILL_GROWING * doublings * (prior**2 - before**2)
