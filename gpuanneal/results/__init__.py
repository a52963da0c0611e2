"""What the jobs return. `data.py` has the values, and the classes that users see add summaries, tables and saving."""
