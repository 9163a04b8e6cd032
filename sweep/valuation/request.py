"""A box of cells to value, with their days, names, trades and defaults."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Ints
from engine.model.boxes import Broadcasting
from engine.model.cells import Cells
from engine.model.parameters import DEFAULTS_NOW, IS_FOREIGN, IS_IMPLIED, POSITION
from engine.model.results import Results
from engine.model.work import CellBox
from sweep.book.terms import NEVER, Claims, Forwards, Lives, last_days
from sweep.market.markets import Markets
from sweep.market.views import MarketView

#: The parameters that may come from the market, and then have another value on another day.
FROM_MARKET = ("R0", "sigma_y", "z0", "sigma_z", "rho_z_y")
#: Beside the variables of a cube, a valuation can give the jump of FX if the name defaults now,
#: and the exchange rate after all shocks.
JUMP_NOW, FX_NOW = "jump_now", "fx_now"


@dataclass(frozen=True)
class Defaulter(Broadcasting):
    """A name that is in default in some cells, and so devalues their foreign currencies."""

    #: Its place among the markets.
    name: int
    is_in_default: Bools
    #: Those in which it differs from a cell's own name, and whether its jump is implied.
    parameters: Cells
    #: For each of those that may come from the market, where it does.
    from_market: Mapping[str, Bools]
    #: The ordinal of its real credit event, or NEVER. From that day on no case can default it.
    event_day: int = NEVER

    def is_in_default_on(self, days: Ints) -> Bools:
        if self.event_day == NEVER:
            return self.is_in_default
        return np.asarray(self.is_in_default & (days < self.event_day))

    @property
    def is_implied(self) -> Bools:
        return self.parameters[IS_IMPLIED] > 0


@dataclass(frozen=True)
class Request(CellBox):
    """Its `cells` have the parameters and, in a book, each trade's position and currency."""

    markets: Markets
    view: MarketView
    #: The place of each cell's foreign currency among the markets.
    currency: Ints
    #: The ordinal of the day on which each cell's contract ends.
    end: Ints
    #: The ordinal of the first day of the files. A worker's markets may begin later.
    first_day: int
    #: What happens to each trade from day to day. Only a book that looks back has this.
    lives: Lives | None = None
    #: For each parameter that the markets have for every day, where a cell takes it from there.
    from_market: Mapping[str, Bools] = field(default_factory=dict)
    defaulters: tuple[Defaulter, ...] = ()
    #: Only a book with FX forwards has these, and only one that meets a credit event those.
    forwards: Forwards | None = None
    claims: Claims | None = None

    def _flag(self, name: str, otherwise: bool) -> Bools:
        if name in self.cells.values:
            return self.cells[name] > 0
        return np.full((1,) * self.end.ndim, otherwise)

    @property
    def has_book(self) -> bool:
        return POSITION in self.cells.values

    @property
    def is_foreign(self) -> Bools:
        """Where a cell needs foreign data, as all do but the domestic trades of a book."""
        return self._flag(IS_FOREIGN, otherwise=True)

    @property
    def is_implied(self) -> Bools:
        """Where the jump of FX is implied by the foreign quotes."""
        return self._flag(IS_IMPLIED, otherwise=False)

    @property
    def has_defaulted(self) -> Bools:
        """Where a cell's case has its own name in default."""
        return self.has_defaulted_on(self.view.day)

    def has_defaulted_on(self, days: Ints) -> Bools:
        has_defaulted = self._flag(DEFAULTS_NOW, otherwise=False)
        for each in self.defaulters:
            if each.event_day != NEVER:
                is_past = (self.view.name == each.name) & (each.event_day <= days)
                has_defaulted = has_defaulted & ~is_past
        return has_defaulted

    @property
    def is_alive(self) -> Bools:
        """Where a cell has something to value, as all do but the trades that are not held."""
        if not self.has_book:
            return np.ones((1,) * self.end.ndim, bool)
        return np.asarray((self.cells[POSITION] != 0) & (self.view.day < self.last_day))

    @property
    def last_day(self) -> Ints:
        """The ordinal of the day on which each trade's last cash is paid, and it is over."""
        return last_days(self.end, self.claims)

    def reads_quotes_on(self, days: Ints) -> Bools:
        """Return where a trade's value on these days rests on its name's quotes.

        That of a forward never does, and that of a CDS no longer does from a credit event on.
        """
        reads_quotes = np.ones((1,) * self.end.ndim, bool)
        if self.forwards:
            reads_quotes = ~self.forwards.is_forward
        if self.claims:
            reads_quotes = reads_quotes & (days < self.claims.event_day)
        return reads_quotes

    @property
    def reads_quotes(self) -> Bools:
        return self.reads_quotes_on(self.view.day)

    def as_plain_cds(self) -> "Request":
        """Return the same cells without their trades' own history or product, for trials."""
        return replace(self, lives=None, from_market={}, forwards=None, claims=None)

    def reads_jump_of(self, defaulter: Defaulter, days: Ints) -> Bools:
        """Return where, on these days, a jump that this name's quotes imply devalues a trade."""
        return defaulter.is_in_default_on(days) & defaulter.is_implied & self.is_foreign

    def with_numbers(self, **changes: Any) -> "Request":
        """Return it with other values for some parameters, or for the positions."""
        return replace(self, cells=self.cells.replace(**changes))

    def without_move(self) -> "Request":
        """Return it with no past move, and so without the dimension of the moves."""
        return replace(self, view=replace(self.view, move=None))


#: Values a request, given the names of what is wanted.
Valuation = Callable[[Request, Collection[str]], Results]


def layered(layers: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Stack arrays that broadcast together, for the first dimension of `with_new_dimension`."""
    return np.stack(np.broadcast_arrays(*layers))
