"""Replacing a file so that it is whole at every moment."""

from __future__ import annotations

import contextlib
import glob
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from gpuanneal import checks

_TEMPORARY = ".{name}.{token}.part"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # Seconds.


def checked_target(path: Any, overwrite: Any) -> Path:
    """A path that has been shown to be writable, with links followed. Temporaries left there by a crash are removed."""
    given = checks.path("the run file", path)
    target = Path(os.path.realpath(given))
    try:
        if not target.parent.is_dir():
            raise ValueError(f"{given}: there is no folder {given.parent}")
        if target.exists() and not target.is_file():
            raise ValueError(f"{given}: that is {'a folder' if target.is_dir() else 'no ordinary file'}")
        if not checks.flag("overwrite", overwrite) and target.exists():
            raise ValueError(
                f"{given} exists already; resume it, choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)"
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise ValueError(f"{given}: no permission to write there")
        for stale in target.parent.glob(_TEMPORARY.format(name=glob.escape(target.name), token="[0-9a-f]" * 8)):
            stale.unlink(missing_ok=True)
        with _temporary_beside(target) as (_, file):
            file.write(b"\0")
            _sync(file)
    except OSError as error:
        raise ValueError(f"{given} cannot be written: {error.strerror}") from None
    return target


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """What is written takes the target's place in one step, once it is on the disk."""
    with _temporary_beside(target) as (temporary, file):
        yield file
        _sync(file)
        file.close()
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        _rename(temporary, target)
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _rename(temporary: Path, target: Path) -> None:
    """On Windows a file cannot be replaced while another program, such as a virus scanner, has it open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(pause)
    temporary.replace(target)


@contextlib.contextmanager
def _temporary_beside(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    temporary = target.with_name(_TEMPORARY.format(name=target.name, token=secrets.token_hex(4)))
    try:
        with temporary.open("xb") as file:
            yield temporary, file
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
