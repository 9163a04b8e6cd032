"""A scenario for a user's own files."""

import contextlib
import functools
import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.loading.loader import load_text
from sweep.loading.notes import notes
from sweep.market.reading.account import Described
from sweep.messages.words import listed, plain
from sweep.tables.description import IGNORE, as_toml, toml_key
from sweep.tables.guessing.days import DAY_IN_NAME
from sweep.tables.guessing.draft import CURVE, FX, QUOTES
from sweep.tables.series import SIDES
from sweep.writing.sorting import TRADES, Sorted, sort

FILL_IN = "FILL IN"
#: Of more columns of figures than this, none is described: tomorrow's file may lack one.
_MOST_DESCRIBED = 15
_CALLED = {QUOTES: "quotes", CURVE: "rates", FX: "exchange rates", TRADES: "trades"}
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


@dataclass
class _Desk:
    files: Sequence[Sorted]
    folder: Path
    domestic: str | None = None
    foreign: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def of(self, subject: str) -> list[Sorted]:
        return [file for file in self.files if file.subject == subject]

    def codes(self, subject: str) -> list[str]:
        """Those that its files name, the commonest first, and the dollar before its equals."""
        counts = sum((file.currencies for file in self.of(subject)), Counter[str]())
        named = (code for code in counts if re.fullmatch(r"[A-Z]{3}", code))
        return sorted(named, key=lambda code: (-counts[code], code != "USD"))

    def choose_currencies(self, domestic: str | None, foreign: Sequence[str]) -> None:
        quoted = [code for code in self.codes(QUOTES) if code not in foreign]
        paired = [c for file in self.of(FX) for pair in file.pairs for c in (pair[3:], pair[:3])]
        found = quoted or [
            c for c in (*self.codes(TRADES), *self.codes(CURVE), *paired) if c not in foreign
        ]
        self.domestic = domestic or ("USD" if "USD" in found else next(iter(found), None))
        if not domestic and len({*found}) > 1:
            self.notes.append(
                f"the files have {listed(found)}, and {self.domestic} is taken as domestic; "
                "--domestic names another"
            )
        traded = [code for code in self.codes(TRADES) if code != self.domestic]
        others = [
            c
            for c in dict.fromkeys((*self.codes(QUOTES), *paired, *self.codes(CURVE)))
            if c != self.domestic
        ]
        self.foreign = list(foreign) or traded or others[:1]
        if not (foreign or traded) and others[1:]:
            self.notes.append(
                f"{others[0]} is taken as foreign, among {listed(others)}; --foreign names another"
            )

    @property
    def has_foreign_quotes(self) -> bool:
        quoted = {code for file in self.of(QUOTES) for code in file.currencies}
        return bool(quoted & {*self.foreign, "foreign"})

    def curves(self, codes: Sequence[str | None], side: str) -> list[Sorted]:
        """One that names no currency is domestic if it can be no other, and else is left open."""
        own = [f for f in self.of(CURVE) if f.currencies.keys() & {*codes, side}]
        bare = [f for f in self.of(CURVE) if not f.currencies.keys() - {""}]
        if side == "foreign":
            return own
        is_settled = not self.foreign or (
            len(bare) == len(self.of(CURVE)) == 1
            and not self.codes(QUOTES)[1:]
            and not self.of(TRADES)
        )
        has_foreign = any(f.currencies.keys() & {*self.foreign} for f in self.of(CURVE))
        if is_settled or (has_foreign and not own):
            return own + bare
        return own + [replace(file, keys=file.keys | {"currency": FILL_IN}) for file in bare]


def _line(key: str, value: Any, comment: str = "") -> str:
    text = f"{toml_key(key)} = {as_toml(value)}"
    return f"{text:<30} # {comment}" if comment else text


def _relative(path: Path, folder: Path) -> str:
    with contextlib.suppress(ValueError):  # on Windows, no relative path joins two drives
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return path.resolve().as_posix()


def _grouped(files: Sequence[Sorted], folder: Path) -> Iterator[tuple[str, Sorted]]:
    """Files that differ only in the day of their name become a pattern, which takes tomorrow's."""
    alike = defaultdict(list)
    for file in files:
        pattern = file.path.with_name(DAY_IN_NAME.sub("*", glob.escape(file.path.name)))
        alike[pattern, repr(file.keys)].append(file)
    for (pattern, _), own in alike.items():
        matches = {path.resolve() for path in pattern.parent.glob(pattern.name)}
        is_literal = glob.escape(name := _relative(own[0].path, folder)) == name
        if own[0].subject != TRADES and is_literal and matches == {f.path.resolve() for f in own}:
            described = [file.described for file in own if file.described]
            common = functools.reduce(Described.with_another, described) if described else None
            yield _relative(pattern, folder), replace(own[0], described=common)
        else:
            yield from ((_relative(file.path, folder), file) for file in own)


def _tables(path: str, files: Sequence[Sorted], folder: Path) -> Iterator[str]:
    """The description goes by headings alone, so that it fits a file with more of anything."""
    entries = list(_grouped(files, folder))
    for name, file in entries:
        yield from ("", f"[[{path}]]" if entries[1:] else f"[{path}]", _line("file", name))
        described = file.described or Described({}, {}, {}, {})
        keys = {k: v for k, v in described.keys.items() if k != "header"} | file.keys
        yield from (_line(key, value) for key, value in keys.items())
        columns = {k: use for k, use in described.columns.items() if use != IGNORE}
        figures = [
            key for key, use in columns.items() if isinstance(use, dict) and "role" not in use
        ]
        are_names = any("name" in columns[key] for key in figures)
        for key in figures if are_names or len(figures) > _MOST_DESCRIBED else ():
            del columns[key]
        if columns and not any(key.startswith("#") for key in described.columns):
            yield from (f"[{path}.columns]", *(_line(key, use) for key, use in columns.items()))


def _market(desk: _Desk) -> Iterator[str]:
    quotes = desk.of(QUOTES)
    yield "[market]"
    if desk.domestic:
        yield _line("domestic", desk.domestic, "the currency in which values are counted")
    if desk.foreign:
        yield _line(
            "foreign",
            desk.foreign if desk.foreign[1:] else desk.foreign[0],
            "it may fall when a name defaults",
        )
    if any(file.has_names for file in quotes) or any(
        f.has_names for f in desk.of(TRADES) if quotes[1:]
    ):
        yield _line("names", "all", "or a list")
    if any(file.has_days for file in quotes):
        yield _line("dates", "all", "or { start = 2012-01-02 }; or trade_date for one day")
    else:
        yield f"# trade_date = 2012-05-04      # {FILL_IN}: the day of the quotes"


def _text(desk: _Desk, title: str) -> str:
    lines = [_line("title", title), "", *_market(desk), "", "[parameters]"]
    lines.append(_line("R0", "market", "the recovery that the quotes state, or else 0.4"))
    if desk.has_foreign_quotes:
        lines.append(_line("gamma_z", "implied", "the jump of FX that reprices the foreign quotes"))
    else:
        lines.append(
            _line("gamma_z", 0.0, "no foreign quotes imply a jump of FX; -0.2 is a fall of 20%")
        )
    lines += [
        _line("sigma_y", 0.5, 'assumed; "historical" estimates it, given 60 days of quotes'),
        _line("kappa_y", 0, "the hazard does not revert"),
        _line("rho_z_y", 0.0, "assumed; negative if FX falls as spreads widen"),
    ]
    if trades := desk.of(TRADES):
        measures = ["cs01", "jump_to_default", "devaluation01", "fx01"]
        lines += ["", "[book]", _line("measures", measures, 'or "all"')]
    lines += ["", "# Stresses. Each is priced beside today.", _CASES.rstrip()]
    if desk.foreign or desk.has_foreign_quotes:
        lines += ["", _FOREIGN_CASES.rstrip()]
    lines += ["", "# How each file is read. Columns that are not named here are guessed."]
    lines += _tables("market.quotes", desk.of(QUOTES), desk.folder)
    for side, codes in zip(SIDES, ([desk.domestic], desk.foreign), strict=True):
        lines += _tables(f"market.{side}_curve", desk.curves(codes, side), desk.folder)
    lines += _tables("market.fx", desk.of(FX), desk.folder)
    lines += _tables("book.trades", trades, desk.folder)
    return "\n".join(lines) + "\n"


def scenario_for(
    paths: Sequence[Path], out: Path, domestic: str | None, foreign: Sequence[str]
) -> Written:
    for path in (path for path in paths if not path.is_file()):
        raise BadInputError(
            f"{path}: there is no such file; name the files of quotes, rates and trades"
        )
    distinct = sorted({path.resolve(): path for path in paths}.values())
    desk = _Desk(list(map(sort, distinct)), out.parent)
    if not desk.of(QUOTES):
        found = listed(f"{file.path.name} has {_CALLED[file.subject]}" for file in desk.files)
        raise BadInputError(f"none of the files has CDS quotes: {found}; add one that has")
    if desk.of(TRADES)[1:]:
        names = listed(file.path.name for file in desk.of(TRADES))
        raise BadInputError(f"{names} each have trades, and a book has one file; join them")
    desk.choose_currencies(domestic, foreign)
    text = _text(desk, out.stem)
    unused = [
        f.path.name
        for f in desk.of(CURVE)
        if f.currencies.keys().isdisjoint({"", *SIDES, desk.domestic, *desk.foreign})
        and f.currencies
    ]
    if unused:
        desk.notes.append(f"{listed(unused)} is not used, since its rates are in another currency")
    desk.notes += (
        f"{file.path.name} is read as {_CALLED[file.subject]}"
        for file in desk.files
        if not file.described
    )
    try:
        found_notes = notes(load_text(text, out))
    except BadInputError as error:
        problems = [problem.removeprefix(f"{out}: ") for problem in error.problems]
        shown = (f"# {FILL_IN}: {plain(problem)}\n" for problem in problems)
        return Written("".join([*shown, "\n", text]), problems, desk.notes)
    return Written(text, [], [*desk.notes, *found_notes])
