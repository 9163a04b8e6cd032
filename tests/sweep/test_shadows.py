"""A user's own modules that have the names of ours."""

import pytest


@pytest.mark.parametrize("name", ["engine.py", "store/__init__.py"])
def test_the_file_in_the_way_is_named(cli, name):
    cli.file("", name)
    culprit = name.removesuffix("/__init__.py")
    last = cli.spawn("-c", "import sweep").communicate()[1].splitlines()[-1]
    assert last.startswith("ImportError: ") and f"{culprit} is in the way" in last
    (line,) = cli.finish(cli.start("price"), status=2).stderr.splitlines()
    assert "rename it" in line


@pytest.mark.slow
def test_a_folder_of_data_is_not_in_the_way(cli):
    cli.file("", "store/prices.csv")
    assert "par_spread" in cli.finish(cli.start("price")).stdout
