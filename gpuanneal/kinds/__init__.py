"""The kinds of problem. Each has a folder with its data, model, steps and search, which a `Kind` describes."""
