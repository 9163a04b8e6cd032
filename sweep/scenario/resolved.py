"""A scenario with all that follows from its definition: its cells, its doubts and its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.interpolation.job import interpolating
from engine.model.boxes import Box, cut
from engine.model.cells import Cells
from engine.model.method import Method
from engine.model.parameters import IS_IMPLIED, parameter
from engine.model.prices import Prices
from engine.model.recipe import Memory
from engine.model.work import CellBox, Work, price_box
from engine.pricers import pricer_for
from store.schema import DOUBT, PROFIT, REALISED, Variable
from sweep.book.terms import TRADE
from sweep.market.markets import DATE, NAME, QUOTE_DOUBT
from sweep.scenario import jobs, variables, work
from sweep.scenario.cells import Numbers, numbers_of
from sweep.scenario.definition import Definition
from sweep.scenario.dimensions import CASE
from sweep.scenario.doubt import doubt_of
from sweep.scenario.requests import request_of
from sweep.search.question import TARGET
from sweep.search.searcher import Searcher
from sweep.search.trials import Space
from sweep.valuation.book import instrument_for
from sweep.valuation.cds import Cds
from sweep.valuation.request import Request
from sweep.valuation.requirements import Requirements


@dataclass(frozen=True, kw_only=True)
class Scenario(Definition):
    @cached_property
    def _numbers(self) -> Numbers:
        return numbers_of(self)

    @cached_property
    def cells(self) -> Cells:
        """The parameters of all its cells."""
        return self._numbers.cells.spanning(self.shape)

    @cached_property
    def request(self) -> Request:
        """All its cells, with their days, names and trades. It must have markets."""
        return request_of(self, self._numbers)

    @cached_property
    def implies_jump(self) -> bool:
        """Whether any cell does."""
        return IS_IMPLIED in self.cells.values

    @cached_property
    def every_variable(self) -> tuple[Variable, ...]:
        plain = variables.plain(self.markets, self.implies_jump, self.has_book)
        is_backtest = self.has_past_moves and any(axis.name == DATE for axis in self.axes)
        plain |= {name: curve for name, curve in variables.CURVES.items() if name in self.kept}
        measures = (*self.measures, REALISED) if is_backtest and self.has_book else self.measures
        return variables.of(plain, measures, self.derivatives)

    @cached_property
    def _priced_variables(self) -> tuple[Variable, ...]:
        kept = {*self.kept, REALISED}
        return tuple(each for each in self.every_variable if each.name in kept or not self.kept)

    @cached_property
    def searched_variable(self) -> Variable | None:
        """The variable that its search is about, if it has a search and that variable."""
        name = self.search.variable if self.search else None
        return next((each for each in self.every_variable if each.name == name), None)

    @cached_property
    def answers(self) -> tuple[Variable, ...]:
        """The variables that hold the answer to its search, if it has one."""
        if self.search is None or self.searched_variable is None:
            return ()
        return tuple(self.search.answers(self.searched_variable))

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return *self.answers, *self._priced_variables

    @cached_property
    def solved(self) -> tuple[str, ...]:
        """Return the names of the variables that pricing must give.

        That includes `doubt` where only a solve can find one: a past move may have no fit, and a
        profit may have to start further back, on a day that is in doubt.
        """
        names = tuple(each.name for each in self.variables)
        has_doubtful_days = self.markets is not None and QUOTE_DOUBT in self.markets.stored
        may_start_in_doubt = has_doubtful_days and not set(names).isdisjoint(PROFIT)
        return (*names, DOUBT.name) if self.has_past_moves or may_start_in_doubt else names

    def requirements_of(self, request: Request, names: Sequence[str]) -> Requirements:
        """Return what some of its cells read for these variables."""
        cds = Cds(pricer_for(self.method), self.effects)
        return Requirements.of(request, names, instrument_for(request, cds, self.method.tolerance))

    @cached_property
    def requirements(self) -> Requirements:
        return self.requirements_of(self.request, self.solved)

    @cached_property
    def doubt(self) -> NDArray[np.uint8]:
        """The doubts that are known before any solve. They broadcast against the cells."""
        if self.markets is None or QUOTE_DOUBT not in self.markets.stored:
            return np.zeros([1] * len(self.axes), np.uint8)
        doubt = doubt_of(self, self.request, self.requirements)
        if self.search and (trades := self.dimension_of(TRADE)) is not None:
            # The point that is found rests on the data of every trade.
            return np.asarray(np.bitwise_or.reduce(doubt, trades, keepdims=True))
        return doubt

    def doubt_in(self, box: Box) -> dict[str, NDArray[Any]]:
        """Return the doubts of a box, as the variable that a chunk has beside its values."""
        return {DOUBT.name: cut(self.doubt, box)} if self.keeps_doubt else {}

    @property
    def has_one_market(self) -> bool:
        """Whether each cell is a live CDS on the same market, and reads nothing else."""
        if self.snapshot is None or self.looks_back or self._numbers.defaulters or self.events:
            return False
        return self.places.trades is None or self.places.trades.forwards is None

    @cached_property
    def order(self) -> work.Order:
        """What pricing must give, apart from the answers to a search."""
        answers = {variable.name for variable in self.answers}
        priced = tuple(name for name in self.solved if name not in answers)
        weights = work.weights_of(self, self.cells)
        return work.Order(priced, self.effects, weights, self.has_one_market)

    @cached_property
    def all_cells(self) -> CellBox:
        """Its request if it has markets, and else just its parameters."""
        return CellBox(self.cells) if self.markets is None else self.request

    @cached_property
    def searcher(self) -> Searcher | None:
        if self.search is None or self.searched_variable is None:
            return None
        today = {}
        for name in self.search.over:
            value = self.parameters.get(name)
            today[name] = value if isinstance(value, float | int) else parameter(name).default
        return Searcher(
            search=self.search,
            space=Space(self.search.over, today),
            trade_dimension=self.dimension_of(TRADE) if self.has_book else None,
            target_dimension=self.dimension_of(TARGET),
            variables=self.order.variables,
            is_in_bp=self.searched_variable.units == "bp",
        )

    @property
    def cells_over_bounds(self) -> Cells:
        """Its cells, with any searched parameters at their bounds and between, for checks."""
        if self.search is None or self.searcher is None:
            return self.cells
        space = self.searcher.space
        shares = np.array([0.0, 0.4, 1.0]).reshape(-1, *[1] * len(self.axes), 1)
        point = space.point(shares.repeat(len(space.bounds), axis=-1))
        return space.moved_cells(self.cells.with_new_dimension(), point)

    @property
    def is_plain(self) -> bool:
        """Whether each cell is priced once, and all by the same method."""
        return self.search is None and not self.method_keys

    def _work_by(self, method: Method) -> Work:
        if self.is_plain:
            return self.order.work(self.all_cells, method)
        job = jobs.Job(self.order, method, self.searcher, self.solved)
        return jobs.box_job(job, self.all_cells)

    @cached_property
    def exact_work(self) -> Work:
        """The work that solves every cell."""
        return self._work_by(self.method)

    @cached_property
    def inputs(self) -> CellBox:
        """What its work reads of all cells: their parameters, or else the whole request."""
        return work.inputs_of(self.exact_work, self.all_cells)

    @cached_property
    def work(self) -> Work:
        """Return what prices the cells: by interpolation if that is asked and can be done."""
        if not self.method.interpolate:
            return self.exact_work
        apart = [d for d, axis in enumerate(self.axes) if axis.name in (CASE, DATE, NAME)]
        may_be_smooth = [
            d for d, axis in enumerate(self.axes) if d not in apart and axis.name != TRADE
        ]
        job = interpolating(
            self._work_by, self.method, self.inputs, may_be_smooth, apart, self.solved, self.effects
        )
        return job or self.exact_work

    @property
    def is_interpolated(self) -> bool:
        """Whether interpolation is asked for, and would halve the work."""
        return self.work is not self.exact_work

    def price(self, box: Box | None = None, memory: Memory | None = None) -> Prices:
        """Price all its cells, or a box of them, here and now."""
        inputs = self.inputs if box is None else self.inputs.within(box)
        return price_box(self.work, inputs, memory)

    def to_send(self, inputs: CellBox) -> CellBox:
        """Return some of its `inputs` with only the days of the markets that they read."""
        if not isinstance(inputs, Request):
            return inputs
        days = self.requirements_of(inputs, self.solved).places
        return replace(inputs, markets=inputs.markets.on(days))

    def at_point(self, point: Mapping[str, float]) -> "Scenario":
        """Return the same cells with no search, and with these values of its parameters."""
        coordinates = tuple(each for each in self.coordinates if each.name not in point)
        parameters = {**self.parameters, **point}
        return replace(self, search=None, parameters=parameters, coordinates=coordinates)

    def noting(self, notes: Sequence[str]) -> "Scenario":
        return replace(self, remarks=(*self.remarks, *notes))

    def with_interpolation(self, is_on: bool) -> "Scenario":
        return replace(self, method=replace(self.method, interpolate=is_on))
