"""Everything that touches Dask: the cluster, the graph, and the tasks that workers run."""
