"""Records what a release promises, in a folder named for its commit. A recording is never rewritten.

Run it in a checkout of that commit which has a copy of this package:

    python -m tests.release.record FOLDER
"""

import json
import sys
import tempfile
from pathlib import Path

from tests.release import bits, keys, runs, surface


def write(path, table):
    """A line for each entry."""
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    write(folder / "python.json", surface.python_surface())
    write(folder / "commands.json", surface.command_surface())
    write(folder / "bits.json", {name: case("cpu") for name, case in bits.cases().items()})
    with tempfile.TemporaryDirectory() as scratch:
        found = {name: keys.keys_written_by(case, Path(scratch, name)) for name, case in keys.cases().items()}
    write(folder / "keys.json", found)
    write(folder / "runs.json", runs.write_all(folder / "runs"))
