"""What the results of all jobs share: base classes, statistics, tables, text and drawing.

Each job's own result and plots are in its folder, as `result.py` and `plot.py`.
"""
