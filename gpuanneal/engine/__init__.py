"""The loop that all jobs share. `loop.run_batches` is its one entry."""
