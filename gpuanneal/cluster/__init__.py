"""Spreading a run over a Dask cluster. Dask places the tasks, and runs again those of a worker that dies."""
