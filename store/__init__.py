"""The cube: schema, chunks, writes, status and provenance. No Dask graph and no engine.

Output, cache and resume state are one zarr store, so nothing can fall out of step with the
results. A chunk's status is written after its values and is the only record that it is done.
"""
