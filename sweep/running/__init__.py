"""From a scenario to a full cube: the plan, and all that touches Dask. It may import `scenario`."""
