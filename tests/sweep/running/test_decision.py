"""What a run will do to the place that it writes to is decided first, and from reading alone."""

import json
import shutil
from dataclasses import dataclass

import pytest

from store import former
from store.journal import BusyError, Journal
from store.places.location import Location
from store.root import SECOND_COPY
from sweep.loading.loader import load
from sweep.running import runner
from sweep.running.earlier.decision import (
    Fill,
    GrowFromFormerCopy,
    GrowInPlace,
    Overwrite,
    Refuse,
    Resume,
    ReturnFinished,
    ReuseAnother,
    RunRequest,
    StartAfresh,
    decide,
    require_still_valid,
)
from sweep.running.earlier.reuse import NoReuse, Reuse
from sweep.running.plan import Plan
from sweep.running.scheduler import Scheduler
from tests.support import files_of

SAME = {"axes": {"gamma_z": [-0.5, 0.0]}}
WIDER = {"axes": {"gamma_z": [-0.5, -0.25, 0.0]}}
SHIFTED = {"axes": {"gamma_z": [-0.25, 0.0]}}
UNRELATED = SAME | {"parameters": {"R0": 0.11}}


@pytest.fixture(scope="module")
def finished_cube(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("decision") / "finished.zarr"
    runner.run(Plan(load(SAME)), Location.of(path), Scheduler(client=client))
    return path


def nothing(out, cube):
    pass


def other_files(out, cube):
    out.mkdir()
    (out / "notes.txt").write_text("mine")


def finished(out, cube):
    shutil.copytree(cube, out)


def unfinished(out, cube):
    finished(out, cube)
    shutil.rmtree(out / "status" / "c")


def make_older(out):
    root = json.loads((out / "zarr.json").read_text())
    root["attributes"]["numerics_version"] -= 1
    (out / "zarr.json").write_text(json.dumps(root))
    (out / SECOND_COPY).write_text(json.dumps(root["attributes"]))


def older(out, cube):
    finished(out, cube)
    make_older(out)


def older_unfinished(out, cube):
    unfinished(out, cube)
    make_older(out)


def with_former_copy(out, cube):
    finished(out, cube)
    journal = Journal(Location.of(out))
    journal.require_idle()
    former.keep(journal, "killed")


def unfinished_with_former_copy(out, cube):
    with_former_copy(out, cube)
    shutil.rmtree(out / "status" / "c")


@dataclass
class Case:
    make_place: object
    scenario: dict
    #: Any of "overwrite", and "itself" or "another" for the cube to reuse.
    options: str
    outcome: type
    cells_copied: int = 0
    says: str = ""


CASES = [
    Case(nothing, SAME, "", StartAfresh),
    Case(nothing, SAME, "itself", StartAfresh, says="no cube there yet"),
    Case(nothing, WIDER, "another", ReuseAnother, 2),
    Case(nothing, UNRELATED, "another", ReuseAnother, says="differs in R0"),
    Case(other_files, SAME, "", Refuse, says="not a cube"),
    Case(other_files, SAME, "overwrite", Refuse, says="not a cube"),
    Case(finished, SAME, "", ReturnFinished),
    Case(finished, SAME, "itself", ReturnFinished),
    Case(finished, SAME, "overwrite", Overwrite),
    Case(finished, WIDER, "", Refuse, says="add --reuse"),
    Case(finished, WIDER, "another", Refuse, says="a different scenario"),
    Case(finished, WIDER, "overwrite another", ReuseAnother, 2),
    Case(finished, WIDER, "itself", GrowInPlace, 2),
    Case(finished, SHIFTED, "itself", GrowInPlace, 1, says="drops what this scenario lacks"),
    Case(finished, UNRELATED, "", Refuse, says="No cell would be kept"),
    Case(finished, UNRELATED, "itself", Refuse, says="no cell of it can be reused"),
    Case(finished, UNRELATED, "overwrite itself", GrowInPlace, says="differs in R0"),
    Case(unfinished, SAME, "", Resume),
    Case(unfinished, SAME, "itself", Resume),
    Case(unfinished, SAME, "another", Resume, 2),
    Case(older, SAME, "", ReturnFinished, says="returned as it is"),
    Case(older, SAME, "itself", GrowInPlace, says="every cell is solved afresh"),
    Case(older_unfinished, SAME, "", Refuse, says="never mixes two"),
    Case(with_former_copy, SAME, "", ReturnFinished),
    Case(with_former_copy, WIDER, "itself", GrowFromFormerCopy, 2),
    Case(with_former_copy, WIDER, "overwrite", Overwrite),
    Case(unfinished_with_former_copy, SAME, "", Resume, 2),
]


def all_that_is_said(decision):
    if isinstance(decision, Refuse):
        return " ".join([*decision.notes, *decision.problems])
    texts = [*decision.notes, decision.closing_note]
    if isinstance(decision, Fill) and isinstance(decision.reuse, NoReuse):
        texts.append(decision.reuse.why)
    return " ".join(filter(None, texts))


def cells_copied(decision):
    if isinstance(decision, Fill) and isinstance(decision.reuse, Reuse):
        return decision.reuse.count(decision.chunking)
    return 0


@pytest.mark.parametrize(
    "case",
    CASES,
    ids=lambda case: f"{case.make_place.__name__}-{case.options}-{case.outcome.__name__}",
)
def test_a_decision_is_made_without_writing(case, finished_cube, tmp_path):
    out = tmp_path / "out.zarr"
    case.make_place(out, finished_cube)
    reuse = None
    if "itself" in case.options:
        reuse = Location.of(out)
    if "another" in case.options:
        reuse = Location.of(finished_cube)
    overwrite = "overwrite" in case.options
    request = RunRequest(Plan(load(case.scenario)), Journal(Location.of(out)), overwrite, reuse)
    before = files_of(tmp_path)

    decision = decide(request, checkpoint=lambda: None)

    assert type(decision) is case.outcome
    assert cells_copied(decision) == case.cells_copied
    said = all_that_is_said(decision)
    assert case.says in said
    assert bool(said) == bool(case.says)
    assert files_of(tmp_path) == before


def test_a_decision_lapses_if_a_cube_appears(finished_cube, tmp_path):
    out = tmp_path / "out.zarr"
    request = RunRequest(Plan(load(SAME)), Journal(Location.of(out)))
    decision = decide(request, checkpoint=lambda: None)
    require_still_valid(decision, request)
    finished(out, finished_cube)
    with pytest.raises(BusyError):
        require_still_valid(decision, request)
