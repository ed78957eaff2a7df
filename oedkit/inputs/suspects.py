"""Numbers in a table that are no data: fill values, and rows of totals.

A fill value is a customary or a repeated one that is far from the others. Among candidates, a row called
`Total` must also sum a column or leave one empty, since a site may have such a name.
"""

import re

import numpy as np

from oedkit._support.arrays import Array
from oedkit._support.errors import notify
from oedkit.inputs.numbers import decimal_marks, parse_number
from oedkit.inputs.tables import NAME, Table

# What loggers and archives write for a gap: nines, and the ends of the integer types.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_FILLS = (*_NINES, 8888, 32767, 32768, 65535, 2147483647, 2147483648)
# Climate models fill with 1e20, and NetCDF with 9.97e36; this allows for single precision.
_HUGE = 9.9e19
_SINGLE_PRECISION = 2e-7  # A marker that was stored as float32 is right to this share.
_KEPT_WHOLE = 2**24  # It keeps whole numbers up to this apart, so 1e7 is not 9999999.
# A fill value lies outside the other values by more than this many times their range.
_FAR = 1.0
# Any other number that repeats so far out is a logger's code for an error.
_FAR_CODE = 3.0
# A column with fewer other values does not show its own range, so the table's is used.
_FEW = 20
_SUMMARY = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|average|avg|mean|mittelwert)\W*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(min|max)(imum)?\.?|count|median|var(iance)?|sd|st(an)?d(ard)?\.? ?(d?ev\w*)?", re.IGNORECASE
)
# A spreadsheet sums the unrounded cells.
_ROUNDED_SUM = 1e-3
# Fewer rows add up to the next one by chance.
_FEWEST_SUMMED = 5


def equals(values: Array, marker: float) -> Array:
    """Where the values are this marker, also after storage in single precision."""
    leeway = _SINGLE_PRECISION * abs(marker)
    return np.abs(values - marker) <= (min(leeway, 0.5) if abs(marker) < _KEPT_WHOLE else leeway)


def fill_cells(values: Array) -> Array:
    """Where a matrix holds a customary fill value, or a repeated code, that is far from its other values."""
    size = np.abs(values)
    suspect = size >= _HUGE
    large = size > min(_FILLS) - 1
    suspect[large] |= np.logical_or.reduce([equals(size[large], fill) for fill in _FILLS])
    suspect |= _repeated_extreme(np.where(suspect, np.nan, values))
    others = ~suspect & ~np.isnan(values)
    if not suspect.any() or not others.any():
        return np.zeros_like(suspect)
    low, high = values.min(0, where=others, initial=np.inf), values.max(0, where=others, initial=-np.inf)
    few = others.sum(0) < _FEW
    low, high = np.where(few, low.min(), low), np.where(few, high.max(), high)
    margin = _FAR * (high - low)
    return suspect & ((values < low - margin) | (values > high + margin))


def _repeated_extreme(values: Array) -> Array:
    """Where the largest or the least value stands, if it comes more than once and far from all others."""
    found, known = np.zeros(values.shape, bool), values[~np.isnan(values)]
    for end in (known.min(), known.max()) if len(known) > _FEW else ():
        rest = known[known != end]
        varied = len(known) - len(rest) > 1 and len(np.unique(rest[: 100 * _FEW])) > _FEW / 2
        if varied and np.abs(rest - end).min() > _FAR_CODE * np.ptp(rest):
            found |= (values == end) & ~(values == end).all(0)  # A site may well be constant.
    return found


def is_summary(label: str) -> bool:
    """Whether a row's label is a word such as Total or Mean."""
    return bool(_SUMMARY.fullmatch(label))


def is_statistic(label: str) -> bool:
    """Whether it is a word such as Max. That is a name too, so it counts only among numbered rows."""
    return bool(_STATISTIC.fullmatch(label))


def ends_in_sum(values: Array) -> bool:
    """Whether the last row is, in every column, the sum of those above."""
    if len(values) <= _FEWEST_SUMMED or np.count_nonzero(values[-1]) < 2:
        return False
    return bool(np.allclose(np.nansum(values[:-1], axis=0), values[-1], rtol=_ROUNDED_SUM, atol=0))


def without_totals(table: Table, known: frozenset[str] | None = None) -> Table:
    """The table less its rows of totals, with a notice.

    Such a row has a word like Total in it, which is none of the `known` names. Where the table itself
    gives the names, a site may be called that: the row must also sum a column, or leave one empty.
    """
    keep = []
    for row, cells in enumerate(table.rows):
        word = next((cell for cell in cells if is_summary(cell)), None)
        if word is None or not _stands_out(table, row, known):
            keep.append(row)
        elif known is not None or _sums_up(table, row):
            notify(
                f"{table.place(row)}: the row {word!r} sums up the others, and is left out",
                code="row-ignored",
            )
        else:
            notify(
                f"{table.place(row)}: {word!r} is taken for a site. If the row holds totals, remove it.",
                code="row-suspect",
            )
            keep.append(row)
    return table.take(keep)


def _stands_out(table: Table, row: int, known: frozenset[str] | None) -> bool:
    """Whether the word labels its row, and is not a value that a column of notes repeats."""
    cells = table.rows[row]
    if len(table.rows) < 2 or (known and known.intersection(cells)):
        return False
    column = next(i for i, cell in enumerate(cells) if is_summary(cell))
    labels = column == table.find(*NAME) or not any(cells[:column])
    return labels or (table.header is None and row == len(table.rows) - 1)


def _sums_up(table: Table, row: int) -> bool:
    for column in filter(table.is_numeric, range(table.width)):
        cells = table.text(column)
        above = [
            cell
            for cell, other in zip(cells[:row], table.rows, strict=False)
            if not any(map(is_summary, other))
        ]
        try:
            marks = decimal_marks(cells)
            numbers = np.array([parse_number(cell, marks, table.delimiter) for cell in above])
            if not len(numbers):
                continue
            if not cells[row] or is_summary(cells[row]):
                return True
            own = parse_number(cells[row], marks, table.delimiter)
        except ValueError:
            continue
        is_mean = any(cell.casefold().startswith(("av", "mean", "mittel")) for cell in table.rows[row])
        if own and np.isclose(own, numbers.mean() if is_mean else numbers.sum(), rtol=_ROUNDED_SUM, atol=0):
            return True
    return False
