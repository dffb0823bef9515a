"""Reading pools' results: words, 0/1 or Ct values, from a plain table or a qPCR export."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jgt import checks
from jgt.lab import tables, words
from jgt.lab.tables import Row, Source, Table
from jgt.model.assay import MISSING, NEGATIVE, POSITIVE

CT_CUTOFF = 40.0
# Beyond these a number is no cycle count: a 0/1 result, or a decimal mark gone astray.
_CT_RANGE = 1.0, 60.0

_POSITIVE = {
    "positive",
    "pos",
    "p",
    "true",
    "yes",
    "y",
    "detected",
    "reactive",
    "present",
    "presence",
}
_NEGATIVE = {"negative", "neg", "n", "false", "no", "not detected", "undetected", "nd", "absent"}
_NEGATIVE |= {"non reactive", "nonreactive", "not reactive", "absence"}
_FAILED = {"invalid", "inconclusive", "omitted", "omit", "failed", "fail", "indeterminate"}
_FAILED |= {"equivocal", "error", "inhibited", "excluded", "no result", "void"}
_NO_CURVE = {"undetermined", "undet", "nan", "no ct", "no cq", "no amp", "no amplification"}
_SIGNS = {"+": POSITIVE, "-": NEGATIVE, "\u2212": NEGATIVE, "\u2013": NEGATIVE}

_RESULT = re.compile(r"((test|pool|pcr|final) )?(results?|call|outcome|reading|interpretation)")
_WEAK_RESULT = re.compile(r"status|positive|is positive|detected|value")
_CT = re.compile(r"(?:(.*) )?(?:ct|cq|cp|c t|c q|crt)(?: values?)?(?: (.*))?")
_NOT_CT = re.compile(
    r"\b(mean|avg|average|sd|std|stdev|se|dev|threshold|conf|confidence|cutoff|delta|min|max)\b"
)
_TARGET = re.compile(r"(target|detector|gene|assay)( name)?")
_DYE = re.compile(r"fluor|reporter|dye|channel")
_ROLE = re.compile(r"task|content|(sample|well) type|type")
_OMIT, _VALID = re.compile(r"omit|omitted|excluded?|invalid|failed"), re.compile(r"valid|included?")
_CONTROL = re.compile(
    r"(ntc|nrt|nac|ntp|nec|ptc|pc|nc|std|standard|blank|water|h2o|empty|control|ctrl"
    r"|(pos|neg|positive|negative|no template|extraction) ?(control|ctrl|con))( ?\d+)?"
)
_INTERNAL_CONTROL = re.compile(r".*\b(rnase ?p|rp|rpp30|ic|ipc|ms2|eav|gapdh|actb|b2m|control)\b.*")


class Reading(NamedTuple):
    """`value` is an error if the cell is unreadable, which matters unless the well is a control."""

    name: str
    row: Row
    value: int | Exception
    is_control: bool


class Results(NamedTuple):
    """Without `named`, the file is a bare column and its rows are numbered from 1."""

    table: Table
    readings: list[Reading]
    how: str
    named: bool = True


class Options(NamedTuple):
    ct_cutoff: float = CT_CUTOFF
    target: str | None = None


def read(source: Source, options: Options) -> Results:
    # A wrong guess at a code page is harmless here: a garbled name matches no pool.
    source = source._replace(fallback="latin-1")
    return tables.parse(source, lambda table: _read(_results_section(table), options))


def looks_like_control(name: str) -> bool:
    return bool(_CONTROL.fullmatch(words.plain(name)))


def parse_word(text: str) -> int | None:
    word = words.plain(text)
    if (value := words.number(text)) is not None:
        return {1: POSITIVE, 0: NEGATIVE}.get(value)  # type: ignore[call-overload]
    if "?" in text:
        return None
    for reading, spellings in ((POSITIVE, _POSITIVE), (NEGATIVE, _NEGATIVE), (MISSING, _FAILED)):
        if word in spellings:
            return reading
    return _SIGNS.get(text.removesuffix("ve"))


def _results_section(table: Table) -> Table:
    starts = [
        i
        for i, r in enumerate(table.rows)
        if re.fullmatch(r"\[.+\]", r.cells[0]) and not r.cells[1:]
    ]
    for start, end in zip(starts, [*starts[1:], len(table.rows)], strict=False):
        if words.plain(table.rows[start].cells[0]) == "results":
            return table._replace(
                rows=table.rows[start + 1 : end], how=f"{table.how}, [Results] section"
            )
    return table


def _ct_columns(header: Row) -> dict[int, str]:
    """Each column of Ct values, with the target that its heading names."""
    names = enumerate(map(words.plain, header.cells))
    matches = {i: m for i, name in names if (m := _CT.fullmatch(name)) and not _NOT_CT.search(name)}
    return {i: " ".join(filter(None, m.groups())) for i, m in matches.items()}


def _read(table: Table, options: Options) -> Results:
    for index, row in words.header_candidates(table):
        named = words.columns(row, words.POOL, words.POOLS, words.SAMPLE, words.NAME, words.WELL)
        if (named or not index) and (_ct_columns(row) or words.columns(row, _RESULT)):
            if named or _is_bare(table.rows[index:]):
                return _with_header(table, index, options)
        elif named and [i for i in words.columns(row, _WEAK_RESULT) if i not in named]:
            return _with_header(table, index, options)
    rows = words.without_title(table)
    if not rows or any(len(row.cells) > 2 for row in rows) or parse_word(rows[0].cells[-1]) is None:
        raise table.error(
            rows[0] if rows else None,
            "no header found; head the pools' names 'pool', and their results 'result' or 'Ct'",
        )
    has_names = not _is_bare(rows)
    readings = [
        Reading(
            row.at(0) if has_names else str(i),
            row,
            _word(table, row, row.at(int(has_names))),
            False,
        )
        for i, row in enumerate(rows, 1)
    ]
    return Results(
        table, readings, f"{table.how}{words.skipped(table, rows[0])}, no header", has_names
    )


def _is_bare(rows: Sequence[Row]) -> bool:
    return all(len(row.cells) == 1 for row in rows)


def _word(table: Table, row: Row, text: str) -> int | Exception:
    if (value := parse_word(text)) is not None:
        return value
    if words.number(text) is not None:
        return table.error(
            row, f"{text!r} is not 0 or 1; if these are Ct values, head the column 'Ct'"
        )
    cause = f"cannot read the result {text!r}" if text else "the result is empty"
    return table.error(row, f"{cause}; write positive, negative or invalid")


def _ct(table: Table, row: Row, text: str, cutoff: float, from_instrument: bool) -> int | Exception:
    word, value = words.plain(text), words.number(text)
    if word in _FAILED:
        return MISSING
    # To a cycler N/A means no curve. A person may mean no result.
    if value == 0 or word in _NO_CURVE | _NEGATIVE - {"n"} or (from_instrument and word == "n a"):
        return NEGATIVE
    if text.startswith(">") and (words.number(text[1:].strip()) or 0) >= cutoff:
        return NEGATIVE
    if value is not None and _CT_RANGE[0] < value <= _CT_RANGE[1]:
        return POSITIVE if value < cutoff else NEGATIVE
    cause = f"{text!r} is not a Ct value" if text else "the Ct is empty"
    return table.error(
        row, f"{cause}; write a number above 1 and up to 60, Undetermined or 0 for none, or invalid"
    )


def _choose_target(table: Table, found: Sequence[str], wanted: str | None) -> str:
    names = checks.listed([name or "(unnamed)" for name in found])
    if wanted is not None and any(found):
        matching = [name for name in found if words.plain(name) == words.plain(wanted)]
        if len(matching) != 1:
            raise table.error(None, f"--target {wanted!r} must name exactly one of: {names}")
        return matching[0]
    if len(found) > 1:
        raise table.error(
            None, f"it has several targets ({names}); name the pathogen's with --target"
        )
    if found and _INTERNAL_CONTROL.fullmatch(words.plain(found[0])):
        raise table.error(
            None, f"its only target, {names}, looks like an internal control; if not, give --target"
        )
    return found[0] if found else ""


def _name_column(table: Table, header: Row, rows: list[Row]) -> int | None:
    """The first column of names that is filled in. An export may name its pools only by well."""
    patterns = (
        words.POOL,
        words.POOLS,
        words.SAMPLE,
        words.NAME,
        re.compile("well position"),
        words.WELL,
    )
    for pattern in patterns:
        found = words.columns(header, pattern)
        found = [
            i for i in found if any(row.at(i) and not looks_like_control(row.at(i)) for row in rows)
        ]
        # "Test" may head the assay's name beside a column "Pool".
        found = [i for i in found if words.plain(header.cells[i]).startswith("pool")] or found
        if len(found) > 1:
            raise table.error(header, "several columns could name the pools; keep one")
        if found:
            return found[0]
    if len(header.cells) > 1:
        raise table.error(header, "no column names the pools; fill in a column headed 'pool'")
    return None


def _with_header(table: Table, index: int, options: Options) -> Results:
    header, rows = table.rows[index], words.below(table, index)
    name_column, role = _name_column(table, header, rows), words.column(table, header, _ROLE)
    cts = _ct_columns(header)
    result = words.column(table, header, _RESULT, *([] if cts else [_WEAK_RESULT]))
    if name_column is not None:
        # An export lists its unused wells with no name. Anywhere else a name has been lost.
        unnamed = [row for row in rows if not row.at(name_column)]
        if unnamed and not words.columns(header, words.WELL):
            raise table.error(unnamed[0], "the pool's name is empty; fill it in or delete the row")
        rows = [row for row in rows if row.at(name_column)]

    targets = [
        c for p in (_TARGET, _DYE) for c in words.columns(header, p) if any(r.at(c) for r in rows)
    ]
    ct, target = next(iter(cts), None), ""
    if targets:
        label = {row.number: next(filter(None, map(row.at, targets)), "") for row in rows}
        target = _choose_target(table, list(dict.fromkeys(label.values())), options.target)
        rows = [row for row in rows if label[row.number] == target]
    if len(cts) > 1 or (cts and not targets):
        heading = _choose_target(table, list(cts.values()), options.target)
        ct, target = next(i for i, name in cts.items() if name == heading), target or heading
        # A verdict beside several Ct columns is about all the targets, not the chosen one.
        result = result if len(cts) == 1 else None
    omitted, valid = words.columns(header, _OMIT), words.columns(header, _VALID)

    def value(row: Row) -> int | Exception:
        remarks = (cell for i, cell in enumerate(row.cells) if i != name_column)
        if (
            any(words.plain(cell) in _FAILED for cell in remarks)
            or any(parse_word(row.at(i)) == POSITIVE or row.at(i).lower() == "x" for i in omitted)
            or any(parse_word(row.at(i)) == NEGATIVE for i in valid)
        ):
            return MISSING
        found = [_word(table, row, row.at(result))] if row.at(result) or ct is None else []
        if ct is not None and (row.at(ct) or not found):
            found.append(_ct(table, row, row.at(ct), options.ct_cutoff, role is not None))
        if len(set(found)) > 1 and not any(isinstance(item, Exception) for item in found):
            cause = f"the result {row.at(result)!r} contradicts the Ct {row.at(ct)} at a cutoff of"
            return table.error(row, f"{cause} {options.ct_cutoff:g}; mend one, or set --ct_cutoff")
        return max(found, key=lambda item: isinstance(item, Exception))

    readings = [
        Reading(
            str(i) if name_column is None else row.at(name_column),
            row,
            value(row),
            looks_like_control(row.at(role)),
        )
        for i, row in enumerate(rows, 1)
    ]
    how = table.how + words.skipped(table, header)
    how += "" if name_column is None else f"; pools in {header.cells[name_column]!r}"
    how += "" if result is None else f"; results in {header.cells[result]!r}"
    if ct is not None and any(row.at(ct) for row in rows):
        how += f"; {header.cells[ct]!r} below {options.ct_cutoff:g} is positive"
    return Results(
        table, readings, how + f"; target {target}" * bool(targets), name_column is not None
    )
