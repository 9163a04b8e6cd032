"""Who may write to a cube."""

import numpy as np
import pytest

from store.chunks import Chunking
from store.journal import Heartbeat, Journal
from store.places.location import Location
from store.schema import VALUES, StoreError
from store.writer import NotOwnerError, Writer
from tests.support import files_of


def test_a_writer_without_the_claim_writes_nothing(tmp_path):
    writer = Writer(Location.of(tmp_path / "elsewhere"), Chunking((), ()), "run")
    values = {name: np.array(1.0) for name in VALUES}
    with pytest.raises(NotOwnerError):
        writer.write((), values, [])
    assert not (tmp_path / "elsewhere").exists()


def test_a_writer_that_passed_its_check_is_still_stopped(tmp_path, monkeypatch):
    location = Location.of(tmp_path)
    writer, values = (
        Writer(location, Chunking((), ()), "old"),
        dict.fromkeys(VALUES, np.array(1.0)),
    )
    Journal(location).claim("old")
    assert writer.write((), values, []) == [0, 1, 0, 0, 0]
    Journal(location).claim("new")
    before = files_of(tmp_path)
    monkeypatch.setattr(Writer, "require_ownership", lambda self: None)
    with pytest.raises(StoreError):
        writer.write((), dict.fromkeys(values, np.array(2.0)), [])
    assert files_of(tmp_path) == before


def test_a_silent_heartbeat_is_waited_for_once(tmp_path, monkeypatch):
    naps = []
    monkeypatch.setattr("store.journal.SILENCE_SECONDS", 0.01)
    monkeypatch.setattr("store.journal.time.sleep", naps.append)
    journal = Journal(Location.of(tmp_path))
    journal.beat(Heartbeat("gone", host="elsewhere"))
    journal.require_idle()
    assert naps
    naps.clear()
    journal.require_idle()
    assert not naps
