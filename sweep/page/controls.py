"""What every explorer of the page has: a choice of variable, and a control for each other axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import models

from engine.model.arrays import Ints
from store.cube import Cube
from store.schema import Variable
from sweep.analysis.selection import Selection
from sweep.scenario.variables import is_money


def select(title: str, options: Any, value: Any, act: Callable[[], None]) -> Any:
    control = models.Select(title=title, options=options, value=value, width=240)
    control.on_change("value", lambda attr, old, new: act())
    return control


class Explorer:
    def __init__(self, cube: Cube, view: Selection, changed: Callable[[], None]) -> None:
        """`changed` is called when a control asks for another picture; it should then `draw`."""
        self.cube, self._view, self.changed = cube, view, changed
        #: They differ from the cube's where its trades are added up by a label.
        self.axes, variables = view.cube.axes, view.cube.variables
        self.free = view.free
        self.position = {d: view.usual(d) for d in self.free}
        is_added = view.summed or view.cube is not cube
        names = [name for name, own in variables.items() if is_money(own) or not is_added]
        first = view.names[0] if view.names[0] in names else names[0]
        self._chooser = select("Variable", names, first, self.rebuild)
        self._controls = models.Column(width=250, spacing=6)
        self._charts = models.Column(sizing_mode="stretch_width", spacing=10)
        self.layout = models.Row(
            children=[self._controls, self._charts], sizing_mode="stretch_width", spacing=14
        )
        #: Whether the cells on show are no longer those that the controls ask for.
        self.is_stale = True

    @property
    def variable(self) -> Variable:
        return self.cube.variables[self._chooser.value]

    def selection(self, shown: dict[int, Ints]) -> Selection:
        """The variable at these positions, and where the controls are elsewhere."""
        selection = replace(self._view, names=(self.variable.name,))
        for d in self.free:
            selection = selection.keeping(d, shown.get(d, np.array([self.position[d]])))
        return selection

    def arrange(self, controls: list[Any], charts: list[Any]) -> None:
        axes, view = self.axes, self._view
        words = [f"Summed over {axes[d].name}." for d in view.summed]
        words += [f"Less that at {view.origin}."] * bool(view.minus)
        said = [models.Div(text=" ".join(words), render_as_text=True, disable_math=True, width=240)]
        self._controls.children = [self._chooser, *said * bool(words), *controls]
        self._charts.children, self.is_stale = charts, True

    def slider(self, dimension: int, stops: Ints, is_cut: bool = False) -> Any:
        axis = self.axes[dimension]
        start = int(np.abs(stops - self.position[dimension]).argmin())
        name = "Line cut at " * is_cut + axis.name
        control: Any
        if axis.is_labels:
            options = [(k, str(axis.values[stop])) for k, stop in enumerate(stops)]
            control = models.Select(title=name, options=options, value=start, width=240)
        else:
            style = "" if axis.is_dates else ".6g"
            labels = {"labels": [format(axis.values[stop], style) for stop in stops]}
            shown = models.CustomJSTickFormatter(
                args=labels, code="return labels[Math.round(tick)]"
            )
            control = models.Slider(title=name, start=0, end=len(stops) - 1, value=start, width=240)
            control.update(format=shown, tooltips=False, bar_color="#1570ef")

        def moved(attr: str, old: Any, new: Any) -> None:
            self.position[dimension] = int(stops[int(new)])
            self.is_stale |= not is_cut
            self.changed()

        control.on_change("value", moved)
        return control

    def rebuild(self) -> None:
        self.build()
        self.changed()

    def build(self) -> None:
        raise NotImplementedError

    def draw(self, reread: bool = False) -> None:
        raise NotImplementedError
