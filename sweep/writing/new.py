"""A scenario for a user's own files."""

import contextlib
import functools
import glob
import os
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load_text
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, plain
from sweep.reading.market.account import Described
from sweep.reading.tables.description import IGNORE, as_toml, toml_key
from sweep.reading.tables.files import grids
from sweep.reading.tables.guessing.days import DAY_IN_NAME
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES
from sweep.reading.tables.series import SIDES
from sweep.writing.desk import Desk
from sweep.writing.kinds import FORWARDS, HEDGES, OPTIONS, TRADES, UserTable, kind_of, tables_in
from sweep.writing.sorting import Sorted, sort

FILL_IN = "FILL IN"
#: Of more columns of figures than this, none is described: tomorrow's file may lack one.
_MOST_DESCRIBED = 15
_CALLED = {
    QUOTES: "quotes",
    CURVE: "rates",
    FX: "exchange rates",
    FORWARDS: "FX forward rates",
    HEDGES: "the book's FX forwards",
    TRADES: "trades",
}
_CASES = """\
[cases.today]

[cases."spreads double"]
quote_scale = 2

[cases."spreads up 50 bp"]
quote_shift_bp = 50

[cases."rates up 100 bp"]
domestic_rate_shift_bp = 100
foreign_rate_shift_bp = 100
"""
_FOREIGN_CASES = """\
[cases."deeper devaluation"]
gamma_z_shift = -0.1

[cases."foreign currency down 10%"]
fx_scale = 0.9
"""


@dataclass(frozen=True)
class Written:
    text: str
    #: What keeps it from running, and what is only doubtful.
    to_fill_in: Sequence[str]
    notes: Sequence[str]


def _line(key: str, value: Any, comment: str = "") -> str:
    text = f"{toml_key(key)} = {as_toml(value)}"
    return f"{text:<30} # {comment}" if comment else text


def _to_fill_in(key: str, example: Any, what: str) -> str:
    return f"# {_line(key, example, f'{FILL_IN}: {what}')}"


def _relative(path: Path, folder: Path) -> str:
    with contextlib.suppress(ValueError):  # on Windows, no relative path joins two drives
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return path.resolve().as_posix()


def _grouped(files: Sequence[Sorted], folder: Path) -> Iterator[tuple[str, Sorted]]:
    """Yield the path or pattern to write in the scenario for each file or series of files.

    Files whose names differ only in a date become one pattern, which will match tomorrow's file
    too. That is not done for trades, nor where the pattern would match other files.
    """
    alike = defaultdict(list)
    for file in files:
        pattern = file.table.path.with_name(DAY_IN_NAME.sub("*", glob.escape(file.table.path.name)))
        alike[pattern, repr(file.keys)].append(file)
    for (pattern, _), series in alike.items():
        matches = {path.resolve() for path in pattern.parent.glob(pattern.name)}
        is_literal = glob.escape(name := _relative(series[0].table.path, folder)) == name
        if (
            series[0].subject not in (TRADES, HEDGES)
            and is_literal
            and matches == {f.table.path.resolve() for f in series}
        ):
            described = [file.described for file in series if file.described]
            common = functools.reduce(Described.with_another, described) if described else None
            yield _relative(pattern, folder), replace(series[0], described=common)
        else:
            yield from ((_relative(file.table.path, folder), file) for file in series)


def _tables(path: str, files: Sequence[Sorted], folder: Path) -> Iterator[str]:
    """Yield the TOML lines of the table `path`, which say how each of these files is read.

    Columns go by their headings alone, so that the lines still fit a file that has grown.
    """
    entries = list(_grouped(files, folder))
    for name, file in entries:
        yield from ("", f"[[{path}]]" if entries[1:] else f"[{path}]", _line("file", name))
        described = file.described or Described({}, {}, {}, {})
        keys = {k: v for k, v in described.keys.items() if k != "header"} | file.keys
        yield from (_line(key, value) for key, value in keys.items())
        yield from (
            _to_fill_in(key, *example_and_remark)
            for key, example_and_remark in file.lacking.items()
        )
        if columns := _lasting_columns(described):
            yield from (f"[{path}.columns]", *(_line(key, use) for key, use in columns.items()))


def _lasting_columns(described: Described) -> dict[str, Any]:
    """Return the column descriptions that will still hold for tomorrow's file.

    There are none if any column is known only by its position. Columns of numbers are left to be
    guessed if they are many, or if they stand for reference names, which come and go.
    """
    columns = {key: use for key, use in described.columns.items() if use != IGNORE}
    if any(key.startswith("#") for key in columns):  # then which goes with which may change
        return {}
    figures = {key: use for key, use in columns.items() if isinstance(use, dict)}
    figures = {key: use for key, use in figures.items() if "role" not in use}
    if len(figures) > _MOST_DESCRIBED or any("name" in use for use in figures.values()):
        return {key: use for key, use in columns.items() if key not in figures}
    return columns


def _names(desk: Desk) -> Iterator[str]:
    """Yield the `names` line of [market], as one to fill in if the trades' name is unknown."""
    names = list(dict.fromkeys(name for file in desk.of(QUOTES) for name in file.names))
    if not names:
        return
    if all(file.names for file in desk.of(TRADES)):
        yield _line("names", "all", "or a list")
    elif len(names) == 1:
        yield _line("names", names[0], "the name that the trades are on")
    else:
        yield _to_fill_in("names", names[0], "the name that the trades are on")


def _market(desk: Desk) -> Iterator[str]:
    """Yield the lines of the [market] table for the user's files, each with its comment."""
    yield "[market]"
    if desk.domestic:
        yield _line("domestic", desk.domestic, "the currency in which values are counted")
    if desk.foreign:
        codes = desk.foreign if len(desk.foreign) > 1 else desk.foreign[0]
        yield _line("foreign", codes, "it may fall when a name defaults")
    if desk.has_quantos:
        others = 'or "discount_bp", "discount" or "ratio"'
        yield _to_fill_in("foreign_quote_type", "difference", f"foreign less domestic; {others}")
    yield _line("hazard", "isda", "between quotes, follow the ISDA standard model")
    yield from _names(desk)
    if any(file.has_days for file in desk.of(QUOTES)):
        yield _line("dates", "all", "or { start = 2012-01-02 }; or trade_date for one day")
    else:
        yield _to_fill_in("trade_date", date(2012, 5, 4), "the day of the quotes")


def _text(desk: Desk, title: str, folder: Path) -> str:
    """Return the text of a commented starter scenario for the user's files."""
    lines = [_line("title", title), "", *_market(desk), "", "[parameters]"]
    lines.append(_line("R0", "market", "the recovery that the quotes state, or else 0.4"))
    if desk.has_foreign_quotes:
        lines.append(_line("gamma_z", "implied", "the jump of FX that reprices the foreign quotes"))
    else:
        lines.append(_line("gamma_z", 0.0, "the jump of FX at default; -0.2 is a fall of 20%"))
    lines += [
        _line("sigma_y", 0.5, 'assumed; "historical" estimates it, given 60 days of quotes'),
        _line("kappa_y", 0, "the hazard does not revert"),
        _line("rho_z_y", 0.0, "assumed; negative if FX falls as spreads widen"),
    ]
    if desk.of(TRADES) or desk.of(HEDGES):
        measures = ["cs01", "jump_to_default", "devaluation01", "fx01", "hedge_by_tenor"]
        lines += [
            "",
            "[book]",
            _line("measures", measures, 'or "all"; add "pnl" to explain each day'),
        ]
    lines += ["", "# Stresses. Each is priced beside today.", _CASES.rstrip()]
    if desk.foreign or desk.has_foreign_quotes:
        lines += ["", _FOREIGN_CASES.rstrip()]
    lines += ["", "# How each file is read. Columns that are not named here are guessed."]
    lines += _tables("market.quotes", desk.of(QUOTES), folder)
    for side in SIDES:
        lines += _tables(f"market.{side}_curve", desk.curves(side), folder)
    lines += _tables("market.fx", desk.exchange_rates, folder)
    lines += _tables("book.trades", desk.of(TRADES), folder)
    lines += _tables("book.forwards", desk.of(HEDGES), folder)
    return "\n".join(lines) + "\n"


def _tables_named(path: Path) -> list[UserTable]:
    """Return the tables in a file, or the one sheet of a path such as book.xlsx:Rates."""
    file, _, sheet = str(path).rpartition(":")
    try:
        if path.is_file():
            return list(tables_in(path))
        if file and Path(file).is_file():
            return [UserTable(Path(file), grids.of_file(Path(file), sheet)[0].sheet)]
    except RefusalError as refusal:
        raise BadInputError(f"{path}: {refusal}") from None
    raise BadInputError(
        f"{path}: there is no such file; name the files of quotes, rates and trades"
    )


def _how_to_name(table: UserTable) -> str:
    *options, last = OPTIONS.values()
    return f"write {shlex.quote(str(table))} after {', '.join(options)} or {last}"


def _tables_with_stated_kinds(
    paths: Sequence[Path], by_kind: Mapping[str, Sequence[Path]]
) -> list[tuple[UserTable, str | None]]:
    """Return each table once, in order of path, with the kind that the user gave it, or None."""
    tables: dict[tuple[Path, str], UserTable] = {}
    kinds: dict[tuple[Path, str], str] = {}
    for kind, paths_of_kind in ((None, paths), *by_kind.items()):
        for path in paths_of_kind:
            for table in _tables_named(path):
                key = table.path.resolve(), table.sheet or ""
                tables[key] = table
                if kind is not None and kinds.setdefault(key, kind) != kind:
                    both = f"{OPTIONS[kinds[key]]} and {OPTIONS[kind]}"
                    raise BadInputError(f"{table}: both {both} name it; keep one")
    in_order = sorted(tables, key=lambda key: (tables[key].path, str(tables[key])))
    return [(tables[key], kinds.get(key)) for key in in_order]


def _desk_of(paths: Sequence[Path], by_kind: Mapping[str, Sequence[Path]]) -> Desk:
    """Sort a user's tables by kind. Each is judged by itself, unless the user has said its kind."""
    files = []
    unclear = []
    for table, stated_kind in _tables_with_stated_kinds(paths, by_kind):
        if kind := stated_kind or kind_of(table):
            files.append(sort(table, kind))
        else:
            unclear.append(table)
    # A workbook often has sheets that are of no use here, such as one of notes.
    in_use = {file.table.path for file in files}
    if refused := [table for table in unclear if table.path not in in_use]:
        what = "it is not clear what kind of table this is"
        raise BadInputError(*(f"{table}: {what}; {_how_to_name(table)}" for table in refused))
    what = "is left out, since its kind is not clear; if it is needed,"
    return Desk(files, notes=[f"{table.title} {what} {_how_to_name(table)}" for table in unclear])


def scenario_for(
    paths: Sequence[Path],
    out: Path,
    domestic: str | None,
    foreign: Sequence[str],
    by_kind: Mapping[str, Sequence[Path]] | None = None,
) -> Written:
    """Return a scenario for the files in `paths`, and for those whose kind the user has named."""
    desk = _desk_of(paths, by_kind or {})
    _require_quotes(desk)
    desk.choose_currencies(domestic, foreign)
    desk.ask_for_units()
    text = _text(desk, out.stem, out.parent)
    remarks = _notes_on_files(desk)
    problems = _keys_that_curves_lack(desk)
    try:
        remarks += notes(load_text(text, out))
    except BadInputError as error:
        problems += (problem.removeprefix(f"{out}: ") for problem in error.problems)
    if desk.has_quantos and any("foreign_quote_type" in problem for problem in problems):
        problems = [problem for problem in problems if "foreign_quote_type" not in problem]
        problems.append(
            "[market] foreign_quote_type: the quanto columns do not say how they are measured; "
            f"say that where {FILL_IN} stands"
        )
    if problems:
        to_fill_in = "".join(f"# {FILL_IN}: {plain(problem)}\n" for problem in problems)
        text = f"{to_fill_in}\n{text}"
    return Written(text, problems, remarks)


def _require_quotes(desk: Desk) -> None:
    if not desk.of(QUOTES):
        kinds = listed(f"{file.table.title} has {_CALLED[file.subject]}" for file in desk.files)
        cure = f"add one that has, or name it with {OPTIONS[QUOTES]}"
        raise BadInputError(f"none of the files has CDS quotes: {kinds}; {cure}")


def _notes_on_files(desk: Desk) -> list[str]:
    """Return notes on the files that are left out, or whose columns could not be described."""
    remarks = list(desk.notes)
    if unused := listed(file.table.title for file in desk.unused()):
        remarks.append(
            f"{unused} gives no curve, since it is for other currencies or forwards take its place"
        )
    if len(desk.of(TRADES)) > 1:
        names = listed(file.table.title for file in desk.of(TRADES))
        remarks.append(f"{names} each have trades, and are priced together as one book")
    for file in desk.files:
        if not file.described:
            remarks.append(f"{file.table.title} is read as {_CALLED[file.subject]}")
    return remarks


def _keys_that_curves_lack(desk: Desk) -> list[str]:
    """Return a problem for each file of rates that does not say its currency or its unit."""
    curves = {file.table: file for side in reversed(SIDES) for file in desk.curves(side)}
    return [
        f"{table.title}: it does not say its {key}; say that where {FILL_IN} stands"
        for table, file in curves.items()
        for key in ("currency", "unit")
        if key in file.lacking
    ]
