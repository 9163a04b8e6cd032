"""Reading a table leaves the garbage collector as it was."""

import gc

import pytest

from sweep.reading.tables.headers import without_collecting


@pytest.fixture(autouse=True)
def _collector_on_afterwards():
    yield
    gc.enable()


def test_a_reader_that_starts_as_another_ends_leaves_the_collector_on(monkeypatch):
    first, is_enabled = without_collecting(), gc.isenabled
    first.__enter__()
    assert not is_enabled()

    def just_before_the_first_ends():
        seen = is_enabled()
        first.__exit__(None, None, None)
        return seen

    with monkeypatch.context() as patch:
        patch.setattr(gc, "isenabled", just_before_the_first_ends)
        with without_collecting():
            pass
    assert is_enabled()


def test_a_collector_that_the_user_turned_off_stays_off():
    gc.disable()
    with without_collecting():
        pass
    assert not gc.isenabled()
