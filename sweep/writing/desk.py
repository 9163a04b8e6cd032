"""Which currencies a user's files are about, and which file serves for what."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sweep.errors import BadInputError
from sweep.messages.words import listed
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES
from sweep.writing.kinds import FORWARDS, HEDGES, TRADES
from sweep.writing.sorting import Sorted


@dataclass
class Desk:
    files: Sequence[Sorted]
    domestic: str | None = None
    foreign: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def of(self, subject: str) -> list[Sorted]:
        return [file for file in self.files if file.subject == subject]

    @property
    def exchange_rates(self) -> list[Sorted]:
        """With no file of their own, they are the spot rates beside the forwards."""
        spots = (file for file in self.of(FORWARDS) if file.has_spots)
        return self.of(FX) or [
            replace(file, keys={k: v for k, v in file.keys.items() if k != "rates"})
            for file in spots
        ]

    def _codes(self, subject: str) -> list[str]:
        """Those that its files name, the commonest first, and the dollar before its equals."""
        if subject == FX:
            pairs = (pair for file in (*self.of(FX), *self.of(FORWARDS)) for pair in file.pairs)
            return [code for pair in pairs for code in (pair[3:], pair[:3])]
        counts = sum((file.currencies for file in self.of(subject)), Counter[str]())
        named = (code for code in counts if re.fullmatch(r"[A-Z]{3}", code))
        return sorted(named, key=lambda code: (-counts[code], code != "USD"))

    def _first_with_any(self, subjects: Sequence[str], but: Sequence[str | None]) -> list[str]:
        """The currencies of the most telling kind of file that names one."""
        for subject in subjects:
            if codes := [code for code in dict.fromkeys(self._codes(subject)) if code not in but]:
                return codes
        return []

    def choose_currencies(self, domestic: str | None, foreign: Sequence[str]) -> None:
        """Set the currencies to those given, or else guess them from the files and note it."""
        quantos = [code for file in self.of(QUOTES) for code in file.quantos if code]
        if domestic in quantos:
            raise BadInputError(
                f"--domestic {domestic}: the quotes have a {domestic} quanto, so that is the "
                f"foreign currency; name the other, and write --foreign {domestic}"
            )
        domestic_candidates = self._first_with_any(
            (QUOTES, TRADES, CURVE, FX), [*foreign, *quantos]
        )
        self.domestic = domestic or (
            "USD" if "USD" in domestic_candidates else next(iter(domestic_candidates), None)
        )
        if not domestic and len(domestic_candidates) > 1:
            taken = f"{self.domestic} is taken as domestic; --domestic names another"
            self.notes.append(f"the files have {listed(domestic_candidates)}, and {taken}")
        traded = dict.fromkeys([*self._codes(TRADES), *self._codes(HEDGES)])
        self.foreign = list(foreign) or [code for code in traded if code != self.domestic]
        if not self.foreign:
            candidates = list(dict.fromkeys(quantos))
            candidates = candidates or self._first_with_any((QUOTES, FX, CURVE), [self.domestic])
            self.foreign = candidates[:1]
            if len(candidates) > 1:
                among = f"among {listed(candidates)}; --foreign names another"
                self.notes.append(f"{candidates[0]} is taken as foreign, {among}")

    @property
    def has_quantos(self) -> bool:
        """Whether a heading says that quotes are measured against others. It cannot say how."""
        return any(file.quantos for file in self.of(QUOTES))

    @property
    def has_foreign_quotes(self) -> bool:
        quoted = {code for file in self.of(QUOTES) for code in file.currencies}
        return self.has_quantos or bool(quoted & {*self.foreign, "foreign"})

    @property
    def _forwards(self) -> list[Sorted]:
        """They give the better foreign curves, if they give them all."""
        codes = {code for file in self.of(FORWARDS) for code in file.currencies}
        has_unnamed = any(not file.pairs for file in self.of(FORWARDS))
        return self.of(FORWARDS) if has_unnamed or codes >= {*self.foreign} else []

    def curves(self, side: str) -> list[Sorted]:
        """Return the files that give the discount curve of the "domestic" or the "foreign" side.

        A file that names no currency is listed as domestic. If it might be foreign, it is marked
        as lacking a currency, for the user to settle.
        """
        curve_files = self.of(CURVE)
        codes = self.foreign if side == "foreign" else [self.domestic]
        of_side = [file for file in curve_files if file.currencies.keys() & {*codes, side}]
        if side == "foreign":
            return self._forwards or of_side
        unnamed = [file for file in curve_files if not file.currencies.keys() - {""}]
        is_the_only_one = (
            len(curve_files) == 1 and len(self._codes(QUOTES)) < 2 and not self.of(TRADES)
        )
        is_the_one_left = bool(self.curves("foreign")) and not of_side
        if not self.foreign or is_the_only_one or is_the_one_left:
            return of_side + unnamed
        to_settle = {"currency": (str(self.domestic), "or move this table to foreign_curve")}
        return of_side + [replace(file, lacking=file.lacking | to_settle) for file in unnamed]

    def unused(self) -> list[Sorted]:
        """Rates in other currencies, and forwards that lack one."""
        used = {file.table for side in ("domestic", "foreign") for file in self.curves(side)}
        return [file for file in (*self.of(CURVE), *self.of(FORWARDS)) if file.table not in used]

    def ask_for_units(self) -> None:
        """Beside rates in percent, a low rate with no unit may be a percentage or a fraction."""
        in_percent = [file for file in self.of(CURVE) if file.keys.get("unit") == "percent"]
        for file in (f for f in self.of(CURVE) if f.has_bare_rates and "unit" not in f.keys):
            if any(other.currencies.keys() & file.currencies.keys() for other in in_percent):
                file.lacking["unit"] = "percent", 'or "fraction"'
