"""A book's value under its cases and along its axes: the worst of all, and a ladder for each."""

import math
from dataclasses import replace

import numpy as np

from sweep.analysis.parts import Part, fixed_text, with_unit
from sweep.analysis.selection import Selection
from sweep.analysis.today import assumed_defaults
from sweep.figures.choice import describe
from sweep.figures.kinds import Limits
from sweep.figures.labels import NO_VALUE, told_apart
from sweep.figures.layout import arrange
from sweep.figures.sides import thinned
from sweep.messages.words import counted, number
from sweep.report.amounts import Total, text_of
from sweep.report.blocks import Answer, Block, Table, Topic
from sweep.report.book import Book
from sweep.scenario.dimensions import SAMPLE, is_setting

_WORST, _MOST_STEPS, _AT_ONCE = 5, 101, 200_000


class Stresses:
    def __init__(self, book: Book) -> None:
        axes, self._book = book.cube.axes, book
        others = (d for d in book.places if not is_setting(axes[d]))
        stressed = [d for d in others if not axes[d].is_dates and axes[d].name != SAMPLE]
        self.dimensions = [d for d in stressed if d in book.selection.free]
        self._heading = book.scoped("Worst stress", *stressed)
        self._count_in_cube = math.prod(len(axes[d]) for d in stressed)
        self._origin = tuple((d, book.places[d]) for d in self.dimensions)
        self._since = "the headline's value" if book.not_today else "today"

    def _changes(self, selection: Selection) -> Selection:
        return replace(selection, minus=self._origin)

    def _worst(self) -> tuple[list[Selection], int, int]:
        """Return the cells with the lowest totals, and two counts: all cells, and unvalued."""
        lowest = list[tuple[float, Selection]]()
        count = 0
        lacking = 0
        for piece in self._book.along(*self.dimensions).in_pieces(_AT_ONCE):
            (values,) = piece.read().values
            count, lacking = count + values.size, lacking + int(np.isnan(values).sum())
            for place in np.argsort(values, axis=None, kind="stable")[:_WORST]:
                cell = piece
                index = np.unravel_index(place, values.shape)
                for d in self.dimensions:
                    cell = cell.fixing(d, int(piece.positions[d][index[d]]))
                if np.isfinite(values[index]):
                    lowest.append((float(values[index]), cell))
        lowest.sort(key=lambda each: each[0])
        return [cell for _, cell in lowest[:_WORST]], count, lacking

    def _where(self, part: Part) -> str:
        return fixed_text([part.axes[d] for d in self.dimensions])

    def _header(self, label: str) -> list[str]:
        value = with_unit("value", self._book.cube.variables["value"].units)
        return [label, value, f"change from {self._since}"]

    def _ladder(self, dimension: int) -> Table:
        """Return a table of the book's value and its change at each step of one axis.

        A long axis is thinned, but keeps its worst step.
        """
        axis = self._book.cube.axes[dimension]
        steps = self._book.along(dimension)
        value = steps.read()
        change = self._changes(steps).read()
        worst_first = np.argsort(value.values[0], axis=None, kind="stable")
        if axis.is_labels:
            kept = worst_first[:_MOST_STEPS]
        else:
            today = steps.positions[dimension].tolist().index(self._book.places[dimension])
            kept = np.union1d(thinned(len(worst_first), _MOST_STEPS), [worst_first[0], today])
        labels = told_apart([number(value.axes[dimension].values[k]) for k in kept], 80)
        rows = [
            [label, text_of(value, "value", k), text_of(change, "value", k)]
            for label, k in zip(labels, kept.tolist(), strict=True)
        ]
        held = fixed_text([value.axes[d] for d in self.dimensions if d != dimension])
        remark = f"By {axis.name}, at {held}." if held else f"By {axis.name}."
        if len(kept) < len(worst_first):
            remark += (
                f" These are {len(kept)} of {len(worst_first):,}, and the worst is among them."
            )
        return Table(self._header(axis.name), rows, remark)

    def _worst_answer(self, worst: list[tuple[Part, Part]], count: int, lacking: int) -> Answer:
        """Return the headline of the worst of `count` scenarios, of which `lacking` have no value.

        `worst` has the value and the change of the worst few, with the lowest first.
        """
        meaning = f"The change from {self._since} in the worst of {counted(count, 'scenario')}."
        if count < self._count_in_cube:
            meaning += f" The cube has {self._count_in_cube:,}, and those left out may be worse."
        if lacking:
            meaning += f" Of those here, {lacking:,} have no value, and may be worse."
        if assumed := assumed_defaults(self._book.cube):
            meaning += f" {assumed}"
        if not worst:
            return Answer(self._heading, NO_VALUE, meaning)
        value, change = worst[0]
        loss = Total.of_cell(change)
        figure = loss.headline
        where = f"At {self._where(value)}, the value is {Total.of_cell(value).headline}."
        if loss.amount == 0 and not lacking and loss.trust.is_full:
            figure = "no loss"
            where = f"No scenario here is worse than {self._since}."
        return Answer(self._heading, figure, meaning, where, is_loss=loss.amount < 0)

    def _chart_of_changes(self, limits: Limits) -> Block:
        """Return a chart of the change in value, with the axes that it cannot show at today."""
        changes = self._changes(self._book.along(*self.dimensions))
        layout = arrange(changes)
        for dimension in self.dimensions:
            if dimension not in layout.shown:
                changes = changes.fixing(dimension, self._book.places[dimension])
        chart = describe(changes, layout, limits)
        return replace(chart, heading=f"change of value from {self._since}")

    def topic(self, limits: Limits) -> Topic:
        """Return the headline of the worst stress, and the chart and tables that go with it."""
        cells, count, lacking = self._worst()
        worst = [(cell.read(), self._changes(cell).read()) for cell in cells]
        answer = self._worst_answer(worst, count, lacking)
        blocks = [self._chart_of_changes(limits)]
        if len(self.dimensions) > 1:
            rows = [
                [self._where(value), text_of(value, "value"), text_of(change, "value")]
                for value, change in worst
            ]
            blocks.append(Table(self._header("scenario"), rows, "The worst of all scenarios."))
        return Topic("Stresses", [answer], [*blocks, *map(self._ladder, self.dimensions)])
