"""The public names can be used from `help()` alone, and tools can read their annotations."""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing

import pytest

import sweep

PUBLIC = [name for name in sweep.__all__ if callable(getattr(sweep, name))]


def function_of(name):
    public = getattr(sweep, name)
    return public.__init__ if inspect.isclass(public) else public


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_documented(name):
    function = function_of(name)
    docstring = inspect.cleandoc(getattr(sweep, name).__doc__)
    documented = re.findall(r"^    \**(\w+): \S", docstring, re.MULTILINE)
    # An error that adds nothing to Python's own takes only its message.
    arguments = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    assert set(arguments) - {"self"} <= set(documented)


@pytest.mark.parametrize("name", PUBLIC)
def test_annotations_can_be_evaluated(name):
    public = getattr(sweep, name)
    hints = typing.get_type_hints(public)
    typing.get_type_hints(function_of(name))
    if inspect.isfunction(public):
        assert set(hints) == {*inspect.signature(public).parameters, "return"}
    elif dataclasses.is_dataclass(public):
        assert list(hints) == [field.name for field in dataclasses.fields(public)]


def test_annotations_name_the_real_classes():
    import distributed
    import xarray

    hints = typing.get_type_hints(sweep.run)
    assert hints["return"] is xarray.Dataset
    assert hints["client"] == distributed.Client | None


def test_help_imports_no_slow_library():
    program = (
        "import pydoc, sys, sweep\n"
        "assert 'numpy' not in sys.modules\n"
        "pydoc.render_doc(sweep.run)\n"
        "assert not {'xarray', 'distributed'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
