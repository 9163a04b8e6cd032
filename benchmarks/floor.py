"""The least that any sweep must do: start the same cluster, and write random numbers to a cube.

Usage: python -m benchmarks.floor SCENARIO CUBE
"""

import gc
import sys

import numpy as np

from store.chunks import Index
from store.schema import VALUES, Contents
from store.writer import Writer


def write_noise(index: Index, writer: Writer) -> None:
    random, shape = np.random.default_rng(index), writer.chunking.shape_of(index)
    writer.write(index, {name: random.random(shape) for name in VALUES}, [])


def main(file: str, out: str) -> None:
    from store.creation import create
    from store.journal import Journal
    from store.places.location import Location
    from sweep.loading.loader import load
    from sweep.running.cluster import local_cluster
    from sweep.running.plan import Plan

    scenario, location = load(file), Location.of(out)
    writer = Writer(location, Plan(scenario).chunking, "floor")
    create(Journal(location), Contents(scenario.axes, {}), writer.chunking, writer.run_id)
    with local_cluster(None) as client:
        client.gather(client.map(write_noise, list(writer.chunking.indices()), writer=writer))


if __name__ == "__main__":
    gc.set_threshold(100_000)  # as the command line does
    main(*sys.argv[1:])
    gc.freeze()
