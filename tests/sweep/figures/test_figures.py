"""What is drawn, as data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

import sweep
from store.schema import DATES, DOUBT, VALUES, Axis, Coordinate, Status
from store.source import DatasetSource
from sweep.analysis.selection import Selection
from sweep.figures import samples, sides
from sweep.figures.choice import PICTURE, describe
from sweep.figures.kinds import Bars, HeatMap, Limits, Lines
from sweep.figures.labels import told_apart
from sweep.figures.layout import arrange
from sweep.figures.palette import Scale
from sweep.figures.readings import Readings

BASIS = VALUES["basis"]


def figure_of(dataset, name="basis", x=None, y=None, limits=PICTURE, **options):
    selection = Selection.of(DatasetSource(dataset), [name], **options)
    return describe(selection, arrange(selection, x, y), limits)


def redness(scale):
    colours = np.array([to_rgb(colour) for colour in scale.colours()])
    return colours[:, 0] - colours[:, 2]


def test_losses_are_red_and_gains_blue_whether_or_not_zero_is_crossed():
    both = Scale.of(np.array([-30.0, np.nan, 10.0]))
    assert (redness(both)[:185] > 0).all() and (redness(both)[197:] < 0).all()
    assert 0 in both.levels and all(level % 5 == 0 for level in both.levels)
    assert (redness(Scale.of(np.array([-110.0, -100.0]), is_money=True)) > 0).all()
    assert (redness(Scale.of(np.array([100.0, 110.0]), is_money=True)) < 0).all()
    assert not Scale.of(np.array([100.0, 110.0])).is_signed
    assert Scale.of(np.array([100.0, 100.0 + 1e-9])).levels == []


def test_ticks_are_round_and_lie_where_their_values_do():
    def ticks(values):
        return sides.of_cells(Axis("a", tuple(values), "1", "a"), 20).ticks

    even = ticks(np.linspace(0, 1.6, 100))
    assert list(even.values()) == ["0", "0.2", "0.4", "0.6", "0.8", "1", "1.2", "1.4", "1.6"]
    assert list(even) == pytest.approx(np.linspace(0, 99, 9))
    assert list(ticks(np.geomspace(0.1, 1, 30)).values()) == ["0.1", "0.2", "0.5", "1"]
    assert list(ticks([0.4, 0.40001]).values()) == ["0.4", "0.40001"]


@given(st.integers(2, 9000), st.integers(0, 400))
def test_any_span_of_days_has_a_few_dates_with_their_year(count, start):
    days = np.datetime64("2011-01-03") + start + np.arange(count)
    side = sides.by_value(Axis("date", tuple(days.astype(str).tolist()), DATES, "date"))
    assert 2 <= len({*side.ticks.values()}) == len(side.ticks) <= 8
    assert all(label[-4:].startswith("20") for label in side.ticks.values())
    assert all(side.ends[0] <= place <= side.ends[1] for place in side.ticks)


@given(st.lists(st.text("ab ", max_size=12), min_size=2, max_size=12, unique=True), st.booleans())
def test_long_labels_are_never_cut_to_the_same_text(middles, has_ending):
    ending = " senior unsecured, in euros" if has_ending else ""
    labels = told_apart([f"The Very Long Kingdom of {own}{ending}" for own in middles], 26)
    assert len({*labels}) == len(middles) and max(map(len, labels)) <= 26


def test_a_shortened_label_keeps_what_differs():
    stem = "Sovereign crisis with a disorderly exit, "
    assert all(
        word in label
        for word, label in zip(
            ("Italy", "Spain"), told_apart([f"{stem}Italy", f"{stem}Spain"], 26), strict=True
        )
    )


def test_the_kind_follows_the_axes_and_what_is_held_is_said():
    cases = {"low": {"R0": 0.2}, "plain": {}}
    cube = sweep.evaluate({"cases": cases, "axes": {"gamma_z": [-0.5, 0], "z0": [1, 2]}})
    usual, lines = figure_of(cube), figure_of(cube, x="gamma_z")
    assert isinstance(usual, HeatMap) and usual.unasked == "case = plain"
    assert isinstance(lines, Lines) and [key.label for key in lines.legend] == ["z0 = 1", "z0 = 2"]
    bars = figure_of(cube, chosen=[("gamma_z", "-0.5"), ("z0", "1")])
    assert isinstance(bars, Bars) and bars.names == ["low", "plain"]
    assert bars.stops.tolist() == cube.basis.sel(gamma_z=-0.5, z0=1).values.tolist()


def test_doubts_are_shown_by_their_words():
    side = sides.of_variable(DOUBT, np.array([0.0, 5, np.nan]))
    assert side.ticks == {0: "none", 5: "leap+carried"}


def test_a_thinned_axis_keeps_both_ends_and_says_so():
    cube = sweep.evaluate(R0=np.linspace(0.1, 0.9, 903))
    figure = figure_of(cube, limits=Limits(400, 400, 1))
    assert figure.x.points[[0, -1]].tolist() == [0.1, 0.9] and len(figure.x.points) == 400
    assert "thinned to 400 of its 903 values" in figure.caption


def test_a_histogram_marks_imprecise_and_doubtful_cells_and_says_what_it_lacks():
    status = [Status.OK, Status.INVALID, Status.IMPRECISE, Status.OK]
    cells = Readings.of(np.array([1, np.nan, 2, 3]), np.array(status), np.array([0, 0, 0, 1]))
    figure = samples.histogram(BASIS, cells)
    assert {key.label: own.sum() for key, own in figure.layers} == {
        "": 1,
        "data in doubt": 1,
        "imprecise": 1,
    }
    assert "leave out 1 sample " in figure.caption
    assert "leave out" not in samples.histogram(BASIS, cells.at([0, 3])).caption
    assert samples.histogram(BASIS, cells.at([1])).rules == []


def test_a_thinned_scatter_keeps_its_extremes_and_names_each_dot():
    values = np.random.default_rng(1).normal(size=(2, 5000))
    against = Coordinate("R0", ("sample",), values[1], "1", "recovery")
    axis = Axis("sample", range(5000), "1", "sample")
    figure = samples.scatter(BASIS, Readings.of(values[0]), axis, [against], 50)
    assert (figure.up.min(), figure.across.max()) == (values[0].min(), values[1].max())
    assert values[0][list(map(int, figure.samples))].tolist() == figure.up.tolist()
    assert "4,950 are left out" in figure.caption


def test_a_refined_axis_is_drawn_to_scale_or_the_caption_says_that_it_is_not():
    jumps = [-0.8, -0.6, -0.4, -0.2, *np.linspace(-0.1, 0, 11).round(2)]
    figure = figure_of(sweep.evaluate(gamma_z=jumps, R0=[0.2, 0.4]), x="gamma_z", y="R0")
    assert np.diff(figure.x.points) / np.diff(jumps) == pytest.approx(np.full(14, 14 / 0.8))
    assert np.diff(list(figure.x.ticks)).min() > 1 and "scale" not in figure.caption

    cube = sweep.evaluate(gamma_z=[-0.8, -0.4, -1e-4, -5e-5, 0], R0=[0.2, 0.4])
    figure = figure_of(cube, x="gamma_z", y="R0")
    assert "gamma_z is not to scale" in figure.caption and list(figure.x.ticks) == [0, 1, 2, 3, 4]
    line = figure_of(cube, x="gamma_z")
    assert np.diff(list(line.x.ticks)).min() >= 0.08


@given(st.lists(st.integers(0, 21), min_size=5, max_size=5, unique=True), st.booleans())
@pytest.mark.slow
def test_thinning_over_many_days_keeps_holes_doubts_and_extremes(places, is_heat_map):
    hole, doubt, imprecise, lowest, highest = (40 * k + 3 for k in places)
    cube = sweep.evaluate(R0=np.linspace(0.1, 0.9, 900), gamma_z=[-0.5, 0]).copy(deep=True)
    days = np.datetime64("2020-01-01", "ns") + np.arange(900).astype("timedelta64[D]")
    cube = cube.rename(R0="date").assign_coords(date=days)
    cube.basis[[lowest, highest, hole], 0] = [-999, 999, np.nan]
    cube.status[[hole, imprecise], 0] = [Status.INVALID, Status.IMPRECISE]
    cube.doubt[doubt, 0] = 1
    figure = figure_of(
        cube, x="date", y="gamma_z" if is_heat_map else None, limits=Limits(100, 100, 1)
    )
    assert len(figure.x.values) <= 210 and "thinned" in figure.caption
    kept = {str(days[k])[:10] for k in (hole, doubt, imprecise, lowest, highest)}
    assert kept <= {*figure.x.values}
