"""From the cells of a history or a matrix, however they are arranged, to labels beside numbers alone."""

import re
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from oedkit._support.errors import listing, notify
from oedkit._support.limits import check_limit
from oedkit.inputs.columns import is_time_title, measured, notice_mixed, time_columns, times_in
from oedkit.inputs.matching import Sites, find_sites, is_automatic, name_key, named_sites
from oedkit.inputs.numbers import is_number, plain_whole
from oedkit.inputs.selection import Selection, unclear
from oedkit.inputs.suspects import is_statistic
from oedkit.inputs.tables import AXES, NAME, SAMPLE, Table, column_key
from oedkit.inputs.timestamps import in_time_order, is_stamp

_PLACE = re.compile(
    r"(\w+[ _.])?(lon|lng|long|lat|longitude|latitude|easting|northing|elev|elevation|alt|altitude)"
    r"([ _.]\w+)?"
)
_NUMBERING = (*NAME, "node", "nodes", "node id", "node_id", "junction", "dof", "point", "no", "no.", "number")


def describes_place(title: str) -> bool:
    """Whether a title is that of a coordinate."""
    return bool(_PLACE.fullmatch(key := column_key(title))) or key in sum(AXES, ())


def as_states(table: Table, selection: Selection, sites: Sites) -> Table:
    """A history with a row for each time or for each site, and nothing in it that is no state."""
    roles = selection.roles(table, ["site", "time", "value"], several=["time"])
    if "value" not in roles and roles.keys() == {"time"}:
        return _without_descriptions(_labelled_by(table, roles["time"], ""), sites)
    site = roles["site"][0] if "site" in roles else _naming_column(table, sites)
    repeats = site is not None and len(set(table.text(site))) < len(table.rows)
    others = [i for i in range(table.width) if i != site and i not in roles.get("value", ())]
    long = bool(roles.keys() - {"site"})
    clock = roles.get("time") or (time_columns(table, others) if repeats or long else [])
    if site is not None and (long or clock):
        return _pivoted(_of_known_sites(table, site, sites), site, clock, roles.get("value"))
    if "value" in roles:
        raise unclear(table, "no column names the sites", {"site": "?", **(selection.columns or {})})
    return _without_descriptions(_labelled_by(table, roles["site"], "name") if roles else table, sites)


def as_matrix(table: Table, selection: Selection, sites: Sites) -> Table:
    """A matrix with the sensor of each row, where a column tells it, and then its values."""
    roles = selection.roles(table, ["site", "row", "values"], several=["values"])
    header = table.header or [""] * table.width
    if "row" in roles:  # Each sensor's rows in one order, whichever order each is listed in.
        cells = table.text(roles["row"][0])
        rank = {cell: place for place, cell in enumerate(in_time_order(list(dict.fromkeys(cells))))}
        if "site" not in roles:
            raise unclear(table, "`row` needs `site`", {"site": "?", **(selection.columns or {})})
        owners = table.text(roles["site"][0])
        first = {owner: place for place, owner in enumerate(dict.fromkeys(owners))}
        if len({*zip(owners, cells, strict=True)}) < len(cells):
            raise table.error(0, f"a sensor has two rows under one {header[roles['row'][0]]!r}")
        table = table.take(sorted(range(len(cells)), key=lambda i: (first[owners[i]], rank[cells[i]])))
    site = roles.get("site") or _numbering_column(table, sites, given=roles.get("values", ()))
    values = roles.get("values") or [
        i for i in range(table.width) if i not in (*site, *roles.get("row", ()), *_located(table, sites))
    ]
    if "values" not in roles and table.header:
        _notice_labels(table, values)
    if not site and len(values) == table.width and "values" not in roles:
        return table
    return _labelled_by(table, site, "name", values) if site else table.only(values)


def _labelled_by(table: Table, labels: list[int], title: str, values: Sequence[int] = ()) -> Table:
    """With these columns joined as the first, and no other that could be taken for labels."""
    rest = [i for i in values or range(table.width) if i not in labels]
    kept = table.only([i for i in rest if table.is_numeric(i)] or rest)
    cells = times_in(table, labels)
    header = [title, *(kept.header or (f"V{i + 1}" for i in range(kept.width)))]
    return attrs.evolve(
        kept, header=header, rows=[[a, *row] for a, row in zip(cells, kept.rows, strict=True)]
    )


def _naming_column(table: Table, sites: Sites) -> int | None:
    """The one whose cells name most of the sites, unless the titles do. Failing that, one so titled."""
    if not table.header or (sites.names and 2 * (named_sites(table.header, sites) >= 0).sum() > sites.count):
        return None
    titled = [i for i, title in enumerate(table.header) if column_key(title) in NAME]
    texts = [i for i in range(table.width) if i in titled or not table.is_numeric(i)]
    if not sites.names:
        return next(iter(titled), None)
    hits = {i: (named_sites(list(dict.fromkeys(table.text(i))), sites) >= 0).sum() for i in texts}
    best = max(hits, key=hits.__getitem__, default=None)
    return best if best is not None and 2 * hits[best] > sites.count else None


def _of_known_sites(table: Table, site: int, sites: Sites) -> Table:
    """A long table with one spelling of each site, and without rows of others. A rare one may be a slip."""
    cells, spellings = table.text(site), dict[str, str]()
    cells = [spellings.setdefault(name_key(cell), cell) for cell in cells]
    table = attrs.evolve(
        table, rows=[[*r[:site], c, *r[site + 1 :]] for r, c in zip(table.rows, cells, strict=True)]
    )
    counts = Counter(cells)
    if not sites.names or (found := find_sites([*counts], sites)).min() < 0:
        return table
    known = {*np.array([*counts], object)[found]}
    if rare := [
        name for name in counts.keys() - known if 2 * counts[name] < min(map(counts.__getitem__, known))
    ]:
        notify(
            f"{table.path}: rows of {listing(map(repr, sorted(rare)), 6)} name no site, and are left out",
            code="row-ignored",
        )
    return table.take([row for row, cell in enumerate(cells) if cell in known])


def _pivoted(table: Table, site: int, clock: list[int], value: list[int] | None) -> Table:
    """The wide table of a long one, in the order of time."""
    header = table.header or [str(i + 1) for i in range(table.width)]
    others = [i for i in range(table.width) if i != site and i not in clock]
    value = value or measured(table, [i for i in others if not describes_place(header[i])])
    if len(value) != 1 or not clock:
        likeliest = max(value, key=lambda i: len(set(table.text(i))), default=site)
        titles = [header[i] for i in clock] or ["?"]
        guess = {"site": header[site], "time": titles if clock[1:] else titles[0], "value": header[likeliest]}
        cause = "it has a row for each site and time, but it is unclear which column holds the "
        raise unclear(table, cause + ("values" if clock else "times"), guess)
    notice_mixed(table, [i for i in others if i not in value], site, flag=False)
    times = times_in(table, clock)
    numbers, names = table.numbers(value, gaps=True)[:, 0], table.text(site)
    rows = {time: row for row, time in enumerate(in_time_order(list(dict.fromkeys(times))))}
    columns = {name: column for column, name in enumerate(dict.fromkeys(names), 1)}
    check_limit("dense_entries", 20.0 * len(rows) * len(columns), "the history has too many times and sites")
    cells, lines = [[time, *[""] * len(columns)] for time in rows], [0] * len(rows)
    for entry, (time, name, number) in enumerate(zip(times, names, numbers.tolist(), strict=True)):
        row, text = cells[rows[time]], "" if np.isnan(number) else repr(number)
        if text and row[columns[name]] not in ("", text):
            raise table.error(entry, f"{name} has two values at {time}. Choose among the rows with `where`.")
        row[columns[name]], lines[rows[time]] = text or row[columns[name]], table.lines[entry]
    return Table(table.path, ["", *columns], cells, lines, ",", table.row_word)


def _without_descriptions(table: Table, sites: Sites) -> Table:
    """Less the rows of units, and the rows and columns that say where a site is."""
    if not table.header:
        return table
    start = next((i for i, row in enumerate(table.rows[:SAMPLE]) if not _is_words(row[1:], row[0])), 0)
    table = table.take(range(start, len(table.rows)))
    header, labels = table.header or [], table.text(0)
    rows, columns = _strangers(labels, sites), _strangers(["", *header[1:]], sites)
    if describes_place(header[0]) and columns and table.is_numeric(0):
        columns.add(0)
    if sites.names and (named_sites(header, sites) >= 0).all():
        columns = set()  # No other column is read.
    if left_out := [*(labels[i] for i in sorted(rows)), *(header[i] for i in sorted(columns))]:
        notify(f"{table.path}: {listing(left_out, 8)} are no states, and are left out", code="row-ignored")
    table = table.take([i for i in range(len(labels)) if i not in rows])
    return table.only([i for i in range(table.width) if i not in columns]) if columns else table


def _is_words(cells: Sequence[str], label: str) -> bool:
    return (
        not is_stamp(label)
        and any(map(str.isalpha, "".join(cells)))
        and not any(is_number(cell) or cell.casefold() in ("na", "n/a", "#n/a") for cell in cells)
    )


def _strangers(labels: Sequence[str], sites: Sites) -> set[int]:
    """The labels of coordinates, any words among dates, and statistics among numbers."""
    worded = [i for i, label in enumerate(labels) if label[:1].isalpha() and not re.search(r"\d", label)]
    if not worded or (not sites.names and len(labels) <= sites.count + 1):
        return set()
    others = [labels[i] for i in sorted({*range(len(labels))} - {*worded})]
    usual = others[len(others) // 2] if len(others) > len(worded) else ""
    own = {*named_sites(labels, sites).tolist()} if sites.names else set()
    dated, numbered = is_stamp(usual), is_number(usual)

    def is_strange(label: str) -> bool:
        return dated or describes_place(label) or (numbered and is_statistic(label))

    return {i for i in worded if i not in own and labels[i] not in NAME and is_strange(labels[i])}


def _is_whole(cells: Sequence[str]) -> bool:
    return all(plain_whole(cell).isdecimal() for cell in cells)


def _numbering_column(table: Table, sites: Sites, given: Sequence[int]) -> list[int]:
    """A column of whole numbers that is titled as labels are, or whose numbers are the sites' names."""
    for column, title in enumerate(table.header or ()):
        if column not in given and table.width > 1 and _is_whole(cells := table.text(column)):
            labels = list(dict.fromkeys(cells))
            named = (
                len(labels) == sites.count > 2
                and (find_sites(labels, attrs.evolve(sites, points=None)) >= 0).all()
            )
            if column_key(title) in _NUMBERING or (named and not is_automatic(labels)):
                return [column]
    return []


def _located(table: Table, sites: Sites) -> list[int]:
    """The columns that are titled as coordinates, and hold those of the sites."""
    if sites.points is None or not table.header or len(sites.points) < 3:
        return []
    own = [np.unique(axis) for axis in sites.points.T]
    titled = [i for i, title in enumerate(table.header) if describes_place(title) and table.is_numeric(i)]
    found = {i: np.unique(table.numbers([i], gaps=True)) for i in titled}
    return [i for i in titled if any(a.shape == found[i].shape and np.allclose(a, found[i]) for a in own)]


def _notice_labels(table: Table, values: list[int]) -> None:
    """Speak up where a column that is taken for a parameter looks like none."""
    header, numeric = table.header or [], [i for i in values if table.is_numeric(i)]
    timed = [i for i in numeric if is_time_title(header[i]) or column_key(header[i]).startswith("freq")]
    suspects = [i for i in numeric if describes_place(header[i])]
    suspects += [i for i in timed if 2 * len(set(table.text(i))) <= len(table.rows)]
    if (
        len(numeric) > 1
        and len(table.rows) > 3
        and numeric[0] == 0
        and header[0] not in ("", "Unnamed: 0", "index")
    ):
        cells = table.text(0)
        if _is_whole(cells) and len(set(cells)) == len(cells) and not _is_whole(table.text(numeric[-1])):
            suspects.append(0)
    if suspects and len(set(suspects)) < len(numeric):
        rest = listing((f'"{header[i]}"' for i in numeric if i not in suspects), 6)
        notify(
            f"{table.path}: the columns {listing(header[i] for i in sorted({*suspects}))} look like labels "
            f"or coordinates, but are taken as data. Settle it with `columns = {{ values = [{rest}] }}`.",
            code="columns-guessed",
        )
