"""Reading a pooling design in any of its layouts.

Every reading that the file allows is tried. It is taken only if it alone has the pools that the
results name, so an orientation is never guessed.
"""

import functools
import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jgt.errors import InputError
from jgt.lab import matching, tables, words
from jgt.lab.results import Results
from jgt.lab.tables import Row, Source, Table

LAYOUTS = {
    "pool_sample": "pool-sample pairs",
    "sample_pool": "sample-pool pairs",
    "by_sample": "a line per sample",
    "by_pool": "a line per pool",
    "pool_rows": "a 0/1 matrix with a row per pool",
    "sample_rows": "a 0/1 matrix with a row per sample",
}
_MARKS = {"1": True, "x": True, "true": True, "0": False, "": False, "false": False}


class Pooling(NamedTuple):
    """`members[a]` are the indices into `samples` of pool `pools[a]`."""

    samples: list[str]
    pools: list[str]
    members: list[list[int]]
    layout: str
    how: str
    numbered_pools: bool = False

    def content(self) -> frozenset[tuple[str, str]]:
        listed = zip(self.pools, self.members, strict=True)
        return frozenset((pool, self.samples[i]) for pool, members in listed for i in members)


Attempt = tuple[str, Callable[[], Pooling]]


def read(source: Source, results: Results, layout: str | None = None) -> Pooling:
    if source.content.startswith(b"\x93NUMPY"):
        return _choose(source.name, _npy_attempts(source), results, layout)
    return tables.parse(
        source, lambda table: _choose(table.name, _attempts(table), results, layout)
    )


def _choose(
    name: str, attempts: Iterable[Attempt], results: Results, layout: str | None
) -> Pooling:
    found, errors = [], []
    for kind, attempt in attempts:
        if layout in (None, kind):
            try:
                found.append(_numbered_like(attempt(), results))
            except InputError as error:
                errors += [error] * (not found)
    if not results.named:
        if found and not any(pooling.numbered_pools for pooling in found):
            raise results.table.error(None, "it names no pools; add a column headed 'pool'")
        found = [pooling for pooling in found if pooling.numbered_pools]
    gaps = [matching.mismatches(pooling.pools, results) for pooling in found]
    # The likeliest layout comes first. If it failed and no other fits well, its error is the cause.
    if errors and min(gaps, default=np.inf) > len(results.readings) / 2:
        raise errors[0]
    if not found:
        raise InputError(f"{name} does not have the layout {layout}; leave --layout out")
    best = [pooling for pooling, gap in zip(found, gaps, strict=True) if gap == min(gaps)]
    if min(gaps) > 0:
        matching.match(best[0].pools, results, f"{name} (read as {LAYOUTS[best[0].layout]})")
    if len(best) > 1 and len({pooling.content() for pooling in best}) > 1:
        choices = " or ".join(f"{LAYOUTS[p.layout]} (--layout {p.layout})" for p in best)
        raise InputError(f"{name} could be {choices}; say which")
    return best[0]


def _numbered_like(pooling: Pooling, results: Results) -> Pooling:
    """Unlabelled pools count from 1, or from 0 if the results do."""
    if pooling.numbered_pools and any(reading.name == "0" for reading in results.readings):
        return pooling._replace(pools=[str(i) for i in range(len(pooling.pools))])
    return pooling


def _attempts(table: Table) -> Iterator[Attempt]:
    rows = words.without_title(table)
    if not rows:
        raise table.error(None, "it holds only comments")
    header = next(
        (index for index, row in words.header_candidates(table) if row.cells[1:] and _heads(row)),
        None,
    )
    if header is not None:
        rows = table.rows[header:]
    how = table.how + words.skipped(table, rows[0])
    if _is_matrix(rows):
        corner = {"sample": ["sample_rows"], "pool": ["pool_rows"]}.get(_role(rows[0].at(0)), [])
        for layout in ("pool_rows", "sample_rows"):
            # Some head the corner by the rows and some by the columns, so it only breaks ties.
            if not (corner and layout not in corner and len(rows) == len(rows[0].cells)):
                yield layout, functools.partial(_matrix, table, rows, layout, how)
        if len(rows[0].cells) > 3:
            return
    if header is not None:
        yield from _headed(table, header, how)
        return
    if all(len(row.cells) == 2 for row in rows):
        yield "pool_sample", functools.partial(_pairs, table, rows, 0, 1, how)
        yield "sample_pool", functools.partial(_pairs, table, rows, 1, 0, how)
    if table.is_text and all(re.search("[,;|]", row.at(0)) for row in rows):
        raise table.error(rows[0], "its separators are mixed; add a header such as 'sample,pools'")
    for layout in ("by_sample", "by_pool"):
        yield layout, functools.partial(_lists, table, rows, layout, how)


def _role(cell: str) -> str:
    name = words.plain(cell)
    patterns = {
        "pool": (words.POOL, words.POOLS),
        "sample": (words.SAMPLE, words.SAMPLES, words.NAME),
    }
    return next((role for role, own in patterns.items() if any(p.fullmatch(name) for p in own)), "")


def _heads(row: Row) -> bool:
    """Whether it is a header, and not a line of an instrument's preamble such as "Name, Run 4"."""
    roles = {_role(cell) for cell in row.cells[:50]} - {""}
    return len(roles) == 2 or (bool(_role(row.at(0))) and len(row.cells) > 2)


def _headed(table: Table, index: int, how: str) -> Iterator[Attempt]:
    header = table.rows[index]
    pools, samples = (
        words.columns(header, words.POOL),
        words.columns(header, words.SAMPLE, words.NAME),
    )
    ragged = words.below(table, index, ragged=True)
    fits = all(len(row.cells) <= len(header.cells) for row in ragged)
    if len(pools) == len(samples) == 1 and (fits or len(header.cells) > 2):
        layout = "pool_sample" if pools < samples else "sample_pool"
        yield (
            layout,
            functools.partial(_pairs, table, words.below(table, index), pools[0], samples[0], how),
        )
        if len(header.cells) > 2:
            return
    owner = next(i for i, cell in enumerate(header.cells) if _role(cell))
    role = _role(header.cells[owner])
    other = "pool" if role == "sample" else "sample"
    # Only columns such as "pools" or "pool 2" list partners; others hold ages, wells or remarks.
    listing = [
        i
        for i, cell in enumerate(header.cells)
        if i > owner and (not cell or _role(re.sub(r"\s*\d+$|[ _][A-Za-z]$", "", cell)) == other)
    ]
    if not listing:
        raise table.error(
            header, "no layout fits this header; head the columns 'pool' and 'sample'"
        )
    ends_listing = listing[-1] == len(header.cells) - 1
    rows = [
        Row(row.number, [row.at(owner), *map(row.at, listing), *row.cells[len(header.cells) :]])
        for row in words.below(table, index, ragged=ends_listing)
    ]
    yield f"by_{role}", functools.partial(_lists, table, rows, f"by_{role}", how)
    if len(listing) == 1:
        for mark in (r"[,;|]", r"[,;|\s]"):
            parts = [
                Row(r.number, [r.cells[0], *re.split(mark, ",".join(r.cells[1:]))]) for r in rows
            ]
            if role == "sample" or mark == r"[,;|]":
                yield f"by_{role}", functools.partial(_lists, table, parts, f"by_{role}", how)


class _Names(dict[str, int]):
    """Numbers names as they come, and refuses two that differ only in case."""

    def __init__(self, table: Table, kind: str) -> None:
        self._table, self._kind, self._folded = table, kind, dict[str, str]()

    def add(self, row: Row, name: str) -> int:
        if name not in self:
            if not name:
                raise self._table.error(row, f"the {self._kind}'s name is empty; fill it in")
            words.refuse_total(self._table, row, name)
            if (twin := self._folded.setdefault(name.casefold(), name)) != name:
                cause = f"the {self._kind}s {twin!r} and {name!r} differ only in case"
                raise self._table.error(row, f"{cause}; spell one name alike, or rename one")
            self[name] = len(self)
        return self[name]


def _from_pairs(
    table: Table, pairs: Iterable[tuple[Row, str | None, str]], layout: str, how: str
) -> Pooling:
    """A pool of `None` only names a sample."""
    pools, samples, members = _Names(table, "pool"), _Names(table, "sample"), dict[int, dict]()
    for row, pool, sample in pairs:
        index = samples.add(row, sample)
        if pool is not None:
            members.setdefault(pools.add(row, pool), {})[index] = None
    return Pooling(list(samples), list(pools), [list(m) for m in members.values()], layout, how)


def _pairs(table: Table, rows: list[Row], pool: int, sample: int, how: str) -> Pooling:
    for row in rows:
        if len(re.findall("[,;|]", row.at(sample))) > 1:
            raise table.error(
                row, f"{row.at(sample)!r} looks like a list; head that column 'samples'"
            )
    layout = "pool_sample" if pool < sample else "sample_pool"
    return _from_pairs(table, ((row, row.at(pool), row.at(sample)) for row in rows), layout, how)


def _lists(table: Table, rows: list[Row], layout: str, how: str) -> Pooling:
    seen: dict[str, Row] = {}
    pairs: list[tuple[Row, str | None, str]] = []
    for row in rows:
        owner, listed = row.cells[0], [cell.strip() for cell in row.cells[1:] if cell.strip()]
        first = seen.setdefault(owner, row)
        if set(first.cells) != set(row.cells):
            raise table.error(row, f"{owner!r} is listed otherwise in row {first.number}; keep one")
        if len(set(listed)) < len(listed):
            raise table.error(row, f"the line of {owner!r} lists a name twice; mend it")
        if layout == "by_sample":
            pairs += [(row, pool, owner) for pool in listed] or [(row, None, owner)]
        elif any(re.search("[,;|]", sample) for sample in listed) and len(listed) == 1:
            raise table.error(
                row, f"{listed[0]!r} could be one name or a list; use pool-sample pairs"
            )
        else:
            pairs += [(row, owner, sample) for sample in listed]
    return _from_pairs(table, pairs, layout, how)


@functools.lru_cache(maxsize=256)
def _mark(cell: str) -> bool | None:
    return _MARKS.get(cell.lower(), {1: True, 0: False}.get(words.number(cell)))  # type: ignore[call-overload]


def _is_matrix(rows: list[Row]) -> bool:
    """Nearly all marks counts, so that a slip in a matrix is reported as one."""
    body = [cell for row in rows[1:] or rows for cell in row.cells[1:] if cell]
    return bool(body) and sum(_mark(cell) is not None for cell in body) >= 0.9 * len(body)


def _matrix(table: Table, rows: list[Row], layout: str, how: str) -> Pooling:
    has_header = any(_mark(cell) is None for cell in rows[0].cells[1:])
    body = rows[has_header:]
    has_labels = any(_mark(row.cells[0]) is None for row in body)
    width = max(len(row.cells) for row in body) - has_labels
    across = None
    if has_header:
        # R leaves out the corner above the row labels.
        no_corner = len(rows[0].cells) == width and len({len(row.cells) for row in body}) == 1
        across = _unique(
            table, [(rows[0], n) for n in rows[0].cells[has_labels and not no_corner :]]
        )
        width = len(across)
    uses_zeros = any(
        cell and _mark(cell) is False for row in body for cell in row.cells[has_labels:]
    )
    matrix = np.zeros((len(body), width), bool)
    for index, row in enumerate(body):
        cells = row.cells[has_labels:]
        if len(cells) > width or (uses_zeros and (len(cells) < width or not all(cells))):
            raise table.error(
                row, f"the matrix has {width} columns, but not in this row; fill in 0 or 1"
            )
        marks = [_mark(cell) for cell in cells]
        if None in marks:
            raise table.error(
                row, f"{cells[marks.index(None)]!r} is in a matrix of 0 and 1; mend it"
            )
        matrix[index, : len(marks)] = marks
    down = _unique(table, [(row, row.cells[0]) for row in body]) if has_labels else None
    return _from_matrix(matrix, down, across, layout, how)


def _unique(table: Table, labels: list[tuple[Row, str]]) -> list[str]:
    names = _Names(table, "label")
    for count, (row, name) in enumerate(labels):
        if names.add(row, name) < count:
            raise table.error(
                row, f"the matrix has the label {name!r} twice, or a slip among its 0s and 1s"
            )
    return list(names)


def _from_matrix(
    matrix: np.ndarray, down: list[str] | None, across: list[str] | None, layout: str, how: str
) -> Pooling:
    if layout == "sample_rows":
        matrix, down, across = matrix.T, across, down
    numbers = [[str(i + 1) for i in range(size)] for size in matrix.shape]
    how += ", samples numbered from 1" * (across is None)
    members = [np.flatnonzero(row).tolist() for row in matrix]
    return Pooling(across or numbers[1], down or numbers[0], members, layout, how, down is None)


def _npy_attempts(source: Source) -> Iterator[Attempt]:
    try:
        matrix = np.load(io.BytesIO(source.content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"cannot read {source.name} ({error}); save a plain 0/1 array") from None
    if (
        matrix.ndim != 2
        or matrix.dtype.kind not in "biuf"
        or not matrix.size
        or not np.isin(matrix, (0, 1)).all()
    ):
        raise InputError(
            f"{source.name} holds {matrix.dtype} {matrix.shape}; save a 2-D array of 0 and 1"
        )
    for layout in ("pool_rows", "sample_rows"):
        yield layout, functools.partial(_from_matrix, matrix, None, None, layout, "NumPy array")
