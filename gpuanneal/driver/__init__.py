"""The one loop: batches, launches, stop rules and progress."""
