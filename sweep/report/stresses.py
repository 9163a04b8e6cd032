"""A book's value under its cases and along its axes: the worst of all, and a ladder for each."""

from dataclasses import replace

import numpy as np

from sweep.analysis.parts import Part, fixed_text
from sweep.analysis.selection import Selection
from sweep.figures.choice import describe
from sweep.figures.kinds import Limits
from sweep.figures.labels import told_apart
from sweep.figures.layout import arrange
from sweep.figures.sides import thinned
from sweep.messages.words import counted, number
from sweep.report.blocks import Answer, Block, Table
from sweep.report.book import Book, rounded, text_of
from sweep.scenario.dimensions import SAMPLE

_WORST, _MOST_STEPS, _AT_ONCE = 5, 101, 200_000


class Stresses:
    def __init__(self, book: Book) -> None:
        axes, self._book = book.cube.axes, book
        others = (d for d in book.selection.free if d != book.trade)
        self.dimensions = [d for d in others if not axes[d].is_dates and axes[d].name != SAMPLE]
        self._origin = tuple((d, book.places[d]) for d in self.dimensions)
        self._since = "the headline's value" if book.not_today else "today"

    def _changes(self, selection: Selection) -> Selection:
        return replace(selection, minus=self._origin)

    def _worst(self) -> tuple[list[Selection], int, int]:
        """The cells with the lowest totals; how many cells there are; and how many have none."""
        lowest, count, lacking = list[tuple[float, Selection]](), 0, 0
        for piece in self._book.along(*self.dimensions).in_pieces(_AT_ONCE):
            (values,) = piece.read().values
            count, lacking = count + values.size, lacking + int(np.isnan(values).sum())
            for place in np.argsort(values, axis=None, kind="stable")[:_WORST]:
                cell, index = piece, np.unravel_index(place, values.shape)
                for d in self.dimensions:
                    cell = cell.fixing(d, int(piece.positions[d][index[d]]))
                if np.isfinite(values[index]):
                    lowest.append((float(values[index]), cell))
        lowest.sort(key=lambda each: each[0])
        return [cell for _, cell in lowest[:_WORST]], count, lacking

    def _where(self, part: Part) -> str:
        return fixed_text([part.axes[d] for d in self.dimensions])

    def _header(self, label: str) -> list[str]:
        return [label, *self._book.header(["value"]), f"change from {self._since}"]

    def _ladder(self, dimension: int) -> Table:
        axis, steps = self._book.cube.axes[dimension], self._book.along(dimension)
        value, change = steps.read(), self._changes(steps).read()
        order = np.argsort(value.values[0], axis=None, kind="stable")
        if axis.is_labels:
            kept = order[:_MOST_STEPS]
        else:
            today = steps.positions[dimension].tolist().index(self._book.places[dimension])
            kept = np.union1d(thinned(len(order), _MOST_STEPS), [order[0], today])
        labels = told_apart([number(value.axes[dimension].values[k]) for k in kept], 80)
        rows = [
            [label, text_of(value, "value", k), text_of(change, "value", k)]
            for label, k in zip(labels, kept.tolist(), strict=True)
        ]
        held = fixed_text([value.axes[d] for d in self.dimensions if d != dimension])
        remark = f"By {axis.name}, at {held}." if held else f"By {axis.name}."
        if len(kept) < len(order):
            remark += f" These are {len(kept)} of {len(order):,}, and the worst is among them."
        return Table(self._header(axis.name), rows, remark)

    def told(self, limits: Limits) -> tuple[Answer, list[Block]]:
        cells, count, lacking = self._worst()
        meaning = f"The change from {self._since} in the worst of {counted(count, 'scenario')}."
        if lacking:
            meaning += f" Of those, {lacking:,} have no value, and may be worse."
        parts = [(cell.read(), self._changes(cell).read()) for cell in cells]
        answer = Answer("Worst stress", "no value", meaning)
        if parts:
            (value, change), amount = parts[0], parts[0][1].values[0].item()
            where = (
                f"At {self._where(value)}, the value is {rounded(value.values[0].item(), value)}."
            )
            figure = rounded(amount, change) if amount == amount else "no value"
            if amount == 0 and not lacking:
                figure, where = "no loss", f"No scenario is worse than {self._since}."
            answer = Answer("Worst stress", figure, meaning, where, is_loss=amount < 0)
        changes = self._changes(self._book.along(*self.dimensions))
        layout = arrange(changes)
        for d in (d for d in self.dimensions if d not in layout.shown):
            changes = changes.fixing(d, self._book.places[d])
        picture = describe(changes, layout, limits)
        blocks: list[Block] = [replace(picture, heading=f"change of value from {self._since}")]
        if len(self.dimensions) > 1:
            rows = [
                [self._where(value), text_of(value, "value"), text_of(change, "value")]
                for value, change in parts
            ]
            blocks.append(Table(self._header("scenario"), rows, "The worst of all scenarios."))
        return answer, [*blocks, *map(self._ladder, self.dimensions)]
