"""A figure on the page, under its caption; and the page's text."""

from collections.abc import Callable
from typing import Any

from bokeh import events, models

from sweep.figures.kinds import Figure
from sweep.page.charts import Chart, chart_of
from sweep.views import html


def text(content: str = "") -> Any:
    """For HTML from the templates."""
    style = models.InlineStyleSheet(css=html.rendered("parts.css"))
    return models.Div(
        text=content, disable_math=True, sizing_mode="stretch_width", stylesheets=[style]
    )


class Panel:
    """It keeps its chart for as long as that fits, so that a refresh does not flicker."""

    def __init__(self, tapped: Callable[[Any], None] | None = None) -> None:
        self._caption, self._tapped = text(), tapped
        self._chart: Chart | None = None
        self.layout = models.Column(sizing_mode="stretch_width")

    def show(self, figure: Figure, height: float | None = None) -> None:
        """Show a figure, in the present chart if it fits that. A dashed line is at `height`."""
        self._caption.text = html.part("caption", figure)
        if self._chart and self._chart.fits(figure):
            self._chart.show(figure)
        else:
            self._chart = chart_of(figure)
            self._cut = models.Span(line_color="black", line_dash="dashed", line_width=2)
            self._chart.model.add_layout(self._cut)
            if self._tapped:  # the browser only hears of this if it comes with the chart
                self._chart.model.on_event(events.Tap, self._tapped)
            self.layout.children = [self._caption, self._chart.model]
        self._cut.update(location=height or 0, visible=height is not None)

    def hide(self) -> None:
        self._chart, self.layout.children = None, []
