"""Runs the code of notebooks with no Jupyter, and prints what they print.

python notebooks/run.py [NOTEBOOK ...]
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path

import matplotlib

if __name__ == "__main__":
    matplotlib.use("agg")
    for path in [*map(Path, sys.argv[1:])] or sorted(Path(__file__).parent.glob("*.ipynb")):
        began, names = time.perf_counter(), {"__name__": "__main__"}
        print(f"== {path.name}", flush=True)
        for number, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"]):
            if cell["cell_type"] == "code":
                exec(compile("".join(cell["source"]), f"{path.name}, cell {number}", "exec"), names)
        print(f"== {time.perf_counter() - began:.0f} s\n", flush=True)
