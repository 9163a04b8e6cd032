"""An object store that is far away, beside the disk."""

import shutil
import statistics
from pathlib import Path

from benchmarks.measure import SCENARIOS, Report, command
from tests.s3 import BUCKET, Server

_ROUND_TRIP, _REPEATS = 0.03, 3
_SLICE = ("--sel", "gamma_z=0", "--csv")


def far(report: Report, folder: Path) -> None:
    """Whole commands, by turns on the disk and on S3. The server shares this machine's cores."""
    disk, url = folder / "far.zarr", f"s3://{BUCKET}/far.zarr"
    with Server(_ROUND_TRIP) as server:

        def lose_all() -> None:
            shutil.rmtree(disk, ignore_errors=True)
            server.objects.clear()

        def lose_half() -> None:
            statuses = sorted(key for key in server.objects if "/status/c/" in key)
            for key in statuses[::2]:
                del server.objects[key]
                (folder / key).unlink()

        run = ("run", SCENARIOS / "million.toml", "--out")
        for what, prepare, words in (
            ("a run", lose_all, run),
            ("a resume of half", lose_half, run),
            ("a slice", lambda: None, ("slice", *_SLICE)),
        ):
            pairs = []
            for _ in range(_REPEATS):
                prepare()
                pairs.append(
                    [command(*words, c, env=server.environment).seconds for c in (disk, url)]
                )
            near, away = map(statistics.median, zip(*pairs, strict=True))
            what = f"a million cells on S3 at 30 ms, {what}"
            report.note(what, f"{away:.2f} s; on disk {near:.2f} s")
            if words == run:
                report.at_most(f"{what}, over the disk's time", away / near, 2, aim=1.3)
