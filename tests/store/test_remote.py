"""Stores behave as their own documents say, and a cube must survive that."""

import uuid
from itertools import count

import pytest

import sweep
from store.cube import Cube
from store.places import patience
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.places.patience import Patience
from store.schema import StoreError
from tests.s3 import BUCKET, Server
from tests.store.test_outages import fill, reaching
from tests.support import write


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setattr(patience, "_FIRST_PAUSE", 0.001)
    with Server() as server, reaching(server.environment):
        yield server


def at(address, seconds=5):
    return Location.of(address).waiting(Patience(seconds, has_answered=True))


def check_literal_paths(root, name):
    ours, other = at(f"{root}/{name}"), at(f"{root}/run1.zarr")
    for location in (ours, other):
        location.write("status/c/0", b"ok")
        location.write("status2/c/0", b"kept")
    ours.remove("status")
    assert ours.keys() == ["status2/c/0"]
    assert sorted(other.keys()) == ["status/c/0", "status2/c/0"]


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr"])
def test_a_path_on_s3_is_no_pattern(s3, name):
    check_literal_paths(f"s3://{BUCKET}", name)


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr"])
def test_no_other_path_is_a_pattern(tmp_path, name):
    for root in (f"memory://{uuid.uuid4().hex}", tmp_path / "a", f"local://{tmp_path}/b"):
        check_literal_paths(root, name)
    check_literal_paths(tmp_path / "c", "run?.zarr")


@pytest.mark.parametrize("code", ["InternalError", "SlowDown"])
def test_one_key_of_a_bulk_delete_is_tried_again(s3, code):
    location, tries = fill(at(f"s3://{BUCKET}/c")), count()
    s3.delete_fault = lambda key: code if key.endswith("status/c/1") and next(tries) < 2 else None
    location.remove("status")
    assert location.keys("status") == [] and next(tries) == 3


def test_a_key_that_may_not_be_deleted_is_named_at_once(s3):
    location = fill(at(f"s3://{BUCKET}/c", 600))
    s3.delete_fault = lambda key: "AccessDenied" if key.endswith("/1") else "SlowDown"
    with pytest.raises(StoreUnavailableError, match=r"refused to delete c/status/c/1 \(AccessD"):
        location.remove("status")


def test_a_body_that_was_damaged_on_the_way_is_sent_again(s3):
    tries = count()
    s3.fault = lambda *_: (400, "BadDigest") if next(tries) < 2 else None
    at(f"s3://{BUCKET}/c").write("key", b"x")
    assert s3.objects == {"c/key": b"x"}


def test_credentials_that_are_renewed_in_their_file_are_picked_up(s3, tmp_path):
    def issue(key):
        text = f"[default]\naws_access_key_id = {key}\naws_secret_access_key = dummy\n"
        return str(write(tmp_path / "credentials", text))

    environment = {k: v for k, v in s3.environment.items() if "ACCESS_KEY" not in k}
    with reaching(environment | {"AWS_SHARED_CREDENTIALS_FILE": issue("first")}):
        at(url := f"s3://{BUCKET}/c").write("key", b"x")
        s3.expired.add("first")
        with pytest.raises(StoreUnavailableError, match="Renew the credentials"):
            at(url, 0.05).read("key")
        late = Patience(30, has_answered=True, on_wait=lambda cause: cause and issue("second"))
        assert Location.of(url).waiting(late).read("key") == b"x"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        (f"s3://{BUCKET}//c.zarr", f"write s3://{BUCKET}/c.zarr"),
        (f"s3://{BUCKET}/a::c.zarr", "cannot have ::"),
        (f"simplecache::s3://{BUCKET}/c.zarr", "cannot have ::"),
    ],
)
def test_a_url_that_would_reach_another_place_is_refused(s3, url, message):
    s3.objects["/c.zarr/zarr.json"] = b"theirs"
    with pytest.raises(sweep.BadInputError, match=message):
        sweep.run({}, out=url)
    assert s3.objects == {"/c.zarr/zarr.json": b"theirs"}


@pytest.mark.parametrize("path", ["/c.zarr", "a//c.zarr", "c.zarr"])
def test_a_place_with_a_foreign_root_is_never_empty(s3, path):
    s3.objects[f"{path}/zarr.json"] = b"theirs"
    assert not Location(f"s3://{BUCKET}/{path}", "cube").is_empty()


def test_a_folder_marker_is_nobodys_file(s3):
    s3.objects |= {"c/": b"", "c/status/": b""}
    assert at(f"s3://{BUCKET}/c").is_empty()
    assert Cube(fill(at(f"s3://{BUCKET}/c"))).census(thorough=True).counts[1] == 2


@pytest.mark.parametrize("protocol", ["sftp", "ssh", "http", "HTTPS", "simplecache::http"])
def test_a_protocol_that_cannot_hold_a_cube_is_refused_by_name(protocol):
    with pytest.raises(StoreError, match=f"over {protocol.lower().split('::')[-1]}://"):
        Location.of(f"{protocol}://127.0.0.1/c.zarr")
