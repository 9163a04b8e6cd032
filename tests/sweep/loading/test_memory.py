"""What is remembered between calls never outlives a change of the files."""

import os
import shutil

import numpy as np
import pytest

import sweep
from engine.model import recipe
from sweep.loading.loader import load
from sweep.scenario import pricing
from sweep.scenario.comparing.sameness import differences
from tests.support import SCENARIOS, write


@pytest.fixture
def book(tmp_path):
    shutil.copytree(SCENARIOS / "ruritania", tmp_path / "ruritania")
    text = (SCENARIOS / "basis_trade.toml").read_text()
    return write(tmp_path / "basis_trade.toml", text.replace('"isda"', '"scaled"'))


def test_unchanged_files_are_read_once_and_their_notes_come_again(book):
    first, second = load(book), load(book)
    assert second.markets is first.markets
    assert second.remarks == first.remarks


def test_overrides_leave_no_trace_in_a_later_load(book):
    first = load(book)
    load(book, {"case": "low recovery", "quote_scale": 1.1, "z0": [1.1, 1.2]})
    later = load(book)
    assert not differences(later, first)
    assert (later.parameters, later.cases) == (first.parameters, first.cases)


def test_an_edit_of_the_scenario_is_seen(book):
    assert load(book).parameters["rho_z_y"] == -0.25
    write(book, book.read_text().replace("rho_z_y = -0.25", "rho_z_y = -0.35"))
    assert load(book).parameters["rho_z_y"] == -0.35


def test_an_edit_is_seen_though_the_size_and_the_time_stay(book, tmp_path):
    first, changed = load(book), 0
    for file in sorted((tmp_path / "ruritania").iterdir()):
        before, text = file.stat(), file.read_bytes()
        file.write_bytes(b"\0" * len(text))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        if file.name in first.text:
            changed += 1
            with pytest.raises(sweep.BadInputError, match=file.name):
                load(book)
        file.write_bytes(text)
    assert changed >= 3


@pytest.mark.filterwarnings("ignore")
def test_changes_solved_together_have_the_bits_of_those_solved_apart(book, monkeypatch):
    found, joint_tables, jointly = [], [], recipe._jointly
    monkeypatch.setattr(
        recipe, "_jointly", lambda *given: joint_tables.append(jointly(*given)) or joint_tables[-1]
    )
    for few in (32, 0):
        monkeypatch.setattr(recipe, "_FEW_ROWS", few)
        monkeypatch.setattr(pricing, "MEMORY", recipe.Memory())
        found.append(
            sweep.evaluate(book, case="base", quote_scale=np.array([1, 1.1]), gamma_z=-0.2)
        )
    assert joint_tables and not any(table.faults for table in joint_tables)
    assert found[0].equals(found[1])


def test_a_joint_solve_that_raises_where_no_row_does_is_not_hidden(book, monkeypatch):
    monkeypatch.setattr(recipe, "_jointly", lambda *_: 1 / 0)
    monkeypatch.setattr(pricing, "MEMORY", recipe.Memory())
    with pytest.raises(ZeroDivisionError):
        sweep.evaluate(book, case="base", quote_scale=1, gamma_z=-0.2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("file", "chosen"),
    [
        ("basis_trade.toml", {"case": "base", "quote_scale": 1, "gamma_z": [-0.2, 0]}),
        ("history.toml", {"date": "2012-06-15"}),
    ],
)
def test_writing_on_a_result_changes_no_later_one(file, chosen):
    first = sweep.evaluate(SCENARIOS / file, **chosen)
    expected = first.copy(deep=True)
    for name in first.variables.keys() - first.indexes.keys():
        values = first[name].values
        values[...] = np.zeros((), values.dtype)
    assert not first.identical(expected)
    assert sweep.evaluate(SCENARIOS / file, **chosen).identical(expected)
