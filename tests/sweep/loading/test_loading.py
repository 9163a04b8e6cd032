"""Scenario files: good ones however they are saved, and bad ones with all their problems."""

import contextlib
import re
import tracemalloc
from decimal import Decimal

import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from engine.model.parameters import PARAMETERS
from sweep import BadInputError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import load
from sweep.loading.overrides import METHOD_KEYS
from sweep.running.plan import Plan
from sweep.scenario.comparing.sameness import differences
from tests.support import ROOT, SCENARIOS, write

CLEAN = 'title = "Bâle €"\n[parameters]\nR0 = 0.4\n[axes]\ngamma_z = [0, -0.5]\n'


def problems(tmp_path, text, **overrides):
    with pytest.raises(BadInputError) as caught:
        load(write(tmp_path / "bad.toml", text), overrides)
    assert all("bad.toml" in problem for problem in caught.value.problems)
    return caught.value.problems


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_newlines(tmp_path, encoding, newline):
    clean = load(write(tmp_path / "s.toml", CLEAN))
    (tmp_path / "s.toml").write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert load(tmp_path / "s.toml") == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[parameters]\nsigma_r = 0.1", "did you mean sigma_R?"),
        ("[parameter]\nR0 = 0.1", "did you mean parameters?"),
        ("R0 = 0.1", "move it under [parameters]"),
        ("[parameters]\nR0 = 45", "it is a fraction"),
        ("[parameters]\nR0 = nan", "not a finite number"),
        ("[axes]\nR0 = [0.1, inf]", "not a finite number"),
        ('[parameters]\nR0 = "0.4"', "no quotes"),
        ("[parameters]\nR0 = true", "not a number"),
        ("[parameters]\ncoupons_per_year = 2.5", "whole number"),
        ("[axes]\nR0 = []", "empty"),
        ("[axes]\nR0 = 0.4", "not an axis"),
        ("[axes]\nR0 = [0.1, 0.2, 0.1]", "repeats 0.1"),
        ("[axes]\nR0 = { start = 0.1, stop = 0.1, num = 3 }", "repeats 0.1"),
        ("[axes]\nR0 = { start = 0, stop = 1, step = 0.3 }", "misses stop"),
        ("[axes]\nR0 = { start = 0, stop = 1, step = 0 }", "never reaches"),
        ("[axes]\nR0 = { start = 0, stop = 1, nun = 3 }", "did you mean num?"),
        ('[axes]\nR0 = { start = 0, stop = 1, num = 3, scale = "log" }', "not 0"),
        ("[parameters]\nrho_R_z = 0.1\n[axes]\nrho_z_R = [0.2]", "both fixed and swept"),
        ("[parameters]\nrho_R_z = 0.1\nrho_z_R = 0.1", "the same as rho_R_z"),
        ("[axes]\nR0 = [0.2]\n[cases.a]\nR0 = 0.3", "also an axis"),
        ("\n\n[parameters]\nR0 = 0,4\n", "line 4"),
        ('[method]\nsolver = "ful"', "did you mean full?"),
        ("[method]\ntolerance = 0", "above 0"),
        ("[parameters]\nrho_z_R = 0.9\n[axes]\nrho_z_y = [0.8, 0.9]", "semi-definite in any cell"),
    ],
)
def test_each_problem_names_its_cure(tmp_path, text, message):
    (problem,) = problems(tmp_path, text)
    assert message in problem


def test_all_problems_are_listed_at_once(tmp_path):
    text = "titel = 1\n[parameters]\nR0 = 45\nsigma = 1\n[axes]\nr = []\n[method]\nlegs = 1\n"
    assert len(problems(tmp_path, text, gamma_z=-2)) == 6


@pytest.mark.parametrize(
    "axes",
    [
        "R0 = { start = 0, stop = 1, num = 1_000_000_000_000 }",
        "R0 = { start = 0, stop = 1, step = 1e-300 }",
        "\n".join(f"{n} = {{ start = 0, stop = 1, num = 2000 }}" for n in ("R0", "r", "rho_z_R")),
    ],
)
def test_limits_are_refused_without_allocating(tmp_path, axes):
    tracemalloc.start()
    (problem,) = problems(tmp_path, f"[axes]\n{axes}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limit" in problem
    assert peak < 20e6


@given(st.integers(-100, 100), st.integers(-100, 100), st.sampled_from([1, 2, 5]), st.booleans())
def test_generated_coordinates_are_what_a_user_would_type(a, b, step, by_step):
    a, b = a - a % step, b - b % step
    count = {"step": step / 100} if by_step else {"num": abs(b - a) // step + 1}
    (axis,) = load({"axes": {"rho_R_z": {"start": a / 100, "stop": b / 100, **count}}}).axes
    assert axis.name == "rho_z_R"
    assert axis.values == tuple(k / 100 for k in range(min(a, b), max(a, b) + 1, step))


def test_arrays_and_other_kinds_of_number_are_taken():
    axis = xarray.DataArray([0.2, 0.1])
    scenario = load({"axes": {"R0": axis}}, {"r": axis[1], "gamma_z": Decimal("-0.5")})
    assert scenario.axes[0].values == (0.1, 0.2)
    assert (scenario.parameters["r"], scenario.parameters["gamma_z"]) == (0.1, -0.5)


def test_a_log_axis():
    (axis,) = load({"axes": {"r": {"start": 1e-4, "stop": 0.1, "num": 4, "scale": "log"}}}).axes
    assert axis.values == (1e-4, 1e-3, 1e-2, 0.1)


_KEYS = st.sampled_from(
    [
        *PARAMETERS,
        *METHOD_KEYS,
        "start",
        "stop",
        "num",
        "step",
        "x",
        "ranges",
        "count",
        "table",
        "quotes",
        "trades",
        "file",
        "basis",
    ]
)
_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3),
    max_leaves=8,
)
_TABLES = st.sampled_from(
    ["title", "parameters", "axes", "method", "cases", "market", "derivatives", "book", "samples"]
)


@pytest.mark.slow
@given(st.lists(st.dictionaries(_TABLES, _VALUES | st.dictionaries(_KEYS, _VALUES, max_size=3))))
def test_any_document_is_loaded_or_refused_cleanly(documents):
    for document in documents:
        with contextlib.suppress(BadInputError):
            assert load(document).size >= 1


def test_overrides_fix_axes_and_pick_cases():
    document = {"axes": {"r": [0, 0.1]}, "cases": {"a": {"R0": 0.2}, "b": {"R0": 0.3, "z0": 2}}}
    scenario = load(document, {"r": 0.05, "case": "b", "z0": 3, "solver": "full"})
    assert not scenario.axes
    assert [scenario.parameters[name] for name in ("r", "R0", "z0")] == [0.05, 0.3, 3]
    assert scenario.method.tolerance == 5e-4


def test_only_resolved_values_tell_scenarios_apart():
    plain = load({"axes": {"r": [0, 0.1]}})
    same = {
        "title": "x",
        "parameters": {"R0": 0.45},
        "axes": {"r": {"start": 0.1, "stop": 0, "num": 2}},
    }
    assert differences(load(same), plain) == []
    assert differences(load(same, {"R0": 0.4, "tolerance": 1e-5}), plain) == ["tolerance", "R0"]


def test_an_axis_without_effect_is_pointed_out():
    document = {"axes": {"gamma_rf": [0, 4]}}
    assert "settlement_lag is 0" in notes(load(document))[0]
    assert notes(load(document, {"settlement_lag": 0.1})) == []
    assert notes(load(document, {"legs": "paper"})) == []


def test_invalid_cells_and_shared_blocks_are_counted():
    axes = {"rho_z_R": [0, 0.9], "rho_z_y": [0, 0.9], "r": [0, 0.01, 0.02]}
    assert Plan(load({"axes": axes})).invalid == 3
    solves, exact = Plan(load(SCENARIOS / "million.toml")).solves()
    assert exact
    assert 9900 < solves < 10_200


@pytest.mark.parametrize("path", sorted(SCENARIOS.rglob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_shipped_scenarios_are_valid_and_have_no_idle_axis(path):
    scenario = load(path)
    assert Plan(scenario).invalid == 0
    expected = r"not live|dirty value|first day|no foreign quotes on AIRLAN"
    # The blotter of the example desk has a life, which gets such notes.
    is_the_desk = path.stem.startswith("day_") or path.parent.name == "day"
    assert [
        note for note in notes(scenario) if not (is_the_desk and re.search(expected, note))
    ] == []


def test_the_manual_lists_the_declared_parameters():
    manual = (ROOT / "docs" / "scenarios.md").read_text()
    for p in PARAMETERS.values():
        assert (
            f"| `{p.name}` | {p.default:g} | {p.low:g} to {p.high:g} | {p.unit} | {p.meaning} |"
            in manual
        )


def test_a_huge_file_is_refused(tmp_path):
    assert "limit of 10 MB" in problems(tmp_path, "#" * 10_000_001)[0]


def test_a_windows_code_page_and_any_letter_case_are_read(tmp_path):
    (tmp_path / "s.toml").write_bytes(f'{CLEAN}[method]\nlegs = "EXACT"'.encode("cp1252"))
    scenario = load(tmp_path / "s.toml", {"solver": "Monte Carlo"})
    assert (scenario.title, scenario.method.legs) == ("Bâle €", "exact")
    assert scenario.method.solver == "montecarlo"
