"""Guesses at what a long table's columns hold: times, readings, or a logger's account of itself."""

import re
from itertools import takewhile

from oedkit._support.errors import InputError, listing, notify
from oedkit.inputs.numbers import is_number, plain_whole
from oedkit.inputs.tables import Table, column_key
from oedkit.inputs.timestamps import SECONDS, is_stamp

_TIME = re.compile(
    r"(?![^=]*=|\w+ ?\d+$|time.?zone)(.*[\W_])?(date|time|timestamp|datetime|elapsed)([\W_].*)?"
)
HOUSEKEEPING = re.compile(
    r"(?<![a-z])(batt?(ery|v)?|vbatt?|voltage|rssi|status|flag|quality|record|serial|scan)(?![a-z])"
    r"|^(no\.?|row|id|index|unnamed: \d+)?$"
)
_OF_DATE, _OF_DAY = ("year", "month", "day"), ("hour", "minute", "second")
# So many rows show what a column holds.
_SAMPLE = 12
_QUANTITY = re.compile(
    r"param|variable|quantit|units?\b|pollutant|species|measurand|metric|element|indicator"
)
_MOST_QUANTITIES = 8  # A column of text with more values holds remarks.


def samples_of(table: Table) -> list[list[str]]:
    """Some filled cells of each column, from below any rows of units."""
    middle = table.take(range(len(table.rows) // 2, len(table.rows))[:_SAMPLE])
    return [[cell for cell in middle.text(column) if cell] for column in range(table.width)]


def time_columns(table: Table, columns: list[int]) -> list[int]:
    """The column of times, or those of its parts: the date and the time of day, or the year and so on."""
    if not table.header:
        return []
    samples, keys = samples_of(table), [column_key(title) for title in table.header]
    stamped = [i for i in columns if 2 * sum(map(is_stamp, samples[i])) > len(samples[i])]
    clocks = [i for i in stamped if re.match(r"\d+(:| ?[AaPp]\.? ?[Mm])", samples[i][0])]
    dates = [i for i in stamped if i not in clocks]
    titled = [i for i in columns if samples[i] and _TIME.fullmatch(keys[i])]
    counts = {keys[i]: i for i in columns if samples[i] and all(map(str.isdecimal, samples[i]))}
    of_day = clocks[:1] or [counts[key] for key in takewhile(counts.__contains__, _OF_DAY)]
    if dates:
        whole = [i for i in dates if any(":" in cell for cell in samples[i])]
        return whole[:1] or [dates[0], *of_day]
    if counts.keys() >= {*_OF_DATE} and not {*titled} - {*clocks}:
        return [*(counts[key] for key in _OF_DATE), *of_day]
    days, hours = ([i for i in titled if keys[i] == key] for key in ("date", "time"))
    if days and hours:
        return [days[0], hours[0]]
    # `T` may be a temperature, and `h` a head: such titles count only for want of a better one.
    terse = [i for i in columns if keys[i] in ("t", *SECONDS, "month", "year")]
    return ([i for i in titled if i not in clocks] or clocks or terse)[:1]


def times_in(table: Table, clock: list[int]) -> list[str]:
    """The time of each row, from the columns of its parts. Beside a date, an `hour` is a time of day."""
    keys = [column_key(table.header[i]) if table.header else "" for i in clock]
    forms = {"hour": " {}" if "minute" in keys else " {}:00", "minute": ":{:0>2}", "second": ":{:0>2}"}

    def spelled(key: str, column: int) -> list[str]:
        form = forms.get(key, " {}") if "hour" in keys[1:] else " {}"
        return [form.format(cell) if cell.isdecimal() else f" {cell}" for cell in table.text(column)]

    return ["".join(parts).strip() for parts in zip(*map(spelled, keys, clock), strict=True)]


def is_time_title(title: str) -> bool:
    """Whether a title is one for times, or for a count of the rows."""
    key = column_key(title)
    return bool(_TIME.fullmatch(key)) or key in ("t", *SECONDS, "month", "year", "record", "step")


def measured(table: Table, columns: list[int]) -> list[int]:
    """The columns that hold numbers, other than a logger's account of itself."""
    header = table.header or [""] * table.width

    def is_own(column: int) -> bool:
        """A flag is a whole number, so `air quality` with fractions is none."""
        key = column_key(header[column])
        if not table.header or not (found := HOUSEKEEPING.search(key)):
            return False
        vague = found[0] in ("quality", "status", "flag") and len(key.split()) > 1
        return not vague or all(
            plain_whole(cell).isdecimal() for cell in table.text(column) if is_number(cell)
        )

    return [column for column in columns if not is_own(column) and any(map(is_number, table.text(column)))]


def notice_mixed(table: Table, unused: list[int], site: int, *, flag: bool) -> None:
    """Refuse a long table whose rows are of several quantities or units, and speak up where they may be."""
    for column in unused if table.header else ():
        title, cells = (table.header or [])[column], table.text(column)
        values, key = list(dict.fromkeys(filter(None, cells))), column_key(title)
        if len(values) < 2 or HOUSEKEEPING.search(key):
            continue
        remedy = f"--where {title}={values[0]}" if flag else f'`where = {{ "{title}" = "{values[0]}" }}`'
        cause = f"{table.path}: the column {title!r} has {listing(values, _MOST_QUANTITIES)}"
        if _QUANTITY.search(key) and not (table.is_numeric(column) and len(values) > _MOST_QUANTITIES):
            raise InputError(f"{cause}, which would be read as one quantity. Choose with {remedy}")
        of_site = len({*zip(table.text(site), cells, strict=True)}) == len(set(table.text(site)))
        if (
            not (of_site or table.is_numeric(column) or is_stamp(values[0]))
            and len(values) <= _MOST_QUANTITIES
        ):
            notify(f"{cause}, and all rows are read alike. To choose, give {remedy}", code="rows-mixed")
