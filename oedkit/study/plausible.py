"""Whether readings fit the prior and the noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oedkit.core.arrays import Array
from oedkit.core.errors import listing, notify

# Readings are implausible where so large a misfit has a probability below this.
_UNLIKELY = 1e-4
# Simulated readings without noise fit too well, so a small misfit must be very small to count.
_TOO_CLOSE = 0.03


def too_large(count: int, misfit: float) -> bool:
    """Whether so many readings are unlikely to have so large a χ²."""
    from scipy.special import chdtrc

    return bool(count and chdtrc(count, misfit) < _UNLIKELY)


def _too_small(count: int, misfit: float) -> bool:
    from scipy.special import chdtr

    return bool(misfit < _TOO_CLOSE**2 * count and chdtr(count, misfit) < _UNLIKELY)


def fit_of(values: Array, misfit: float) -> dict[str, Any]:
    """The record of one set of readings, in which NaN marks a gap."""
    count = int((~np.isnan(values)).sum())
    plausible = not (too_large(count, misfit) or _too_small(count, misfit))
    return {"readings": count, "missing": values.size - count, "chi_squared": misfit, "plausible": plausible}


def notice_implausible(fits: list[dict[str, Any]], times: Sequence[str] | None, remedy: str) -> None:
    """Give one notice for all the fits that are implausible. `remedy` ends its last sentence."""
    if not (rows := [row for row, fit in enumerate(fits) if not fit["plausible"]]):
        return
    count, misfit = (sum(fits[row][key] for row in rows) for key in ("readings", "chi_squared"))
    when = (
        f" at {len(rows)} of {len(fits)} times ({listing((times[row] for row in rows), 3)})" if times else ""
    )
    notify(
        f"the readings{when} are implausible under the prior and the noise: they deviate "
        f"{np.sqrt(misfit / count):.3g} times as much as expected (χ² = {misfit:.4g} for {count} reading{'s' * (count > 1)}). "
        f"Check their unit and their zero point{remedy}"
    )
