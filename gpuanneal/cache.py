"""Compiled code kept between runs. A cache that is missing, damaged or read-only costs time only."""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 60.0

_copies: list[tuple[int, Path]] = []  # Temporary copies of a read-only cache, each with the process that made it.


def folder() -> Path:
    """Return the folder of compiled code: `GPUANNEAL_CACHE` if it is set, or else the user's cache folder."""
    if chosen := os.environ.get("GPUANNEAL_CACHE"):
        return Path(chosen)
    return platformdirs.user_cache_path("gpuanneal", appauthor=False)


def cached(label: str, recipe: str, build: Callable[[], bytes]) -> bytes:
    """Return the bytes cached for `recipe`, or call `build` and store its result.

    `recipe` is the key, and must include everything that the result depends on. `label` starts the file's name.
    """
    path = _path(label, recipe)
    if (code := _stored(path)) is not None:
        return code
    with locked(path):
        if (code := _stored(path)) is None:
            _store(path, code := build())
    return code


def writable_folder(label: str, recipe: str) -> Path:
    """Return the folder in the cache for `recipe`. If that cannot be written, return a temporary copy of it."""
    path = _path(label, recipe)
    try:
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        path.mkdir(exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        copy = Path(tempfile.mkdtemp(prefix="gpuanneal-"))
        _copies.append((os.getpid(), copy))
        with contextlib.suppress(OSError):
            for file in path.rglob("*.nb?"):  # Not `copytree`, which would copy the permissions too.
                (target := copy / file.relative_to(path)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
        return copy
    return path


@atexit.register
def remove_copies() -> None:
    """Delete the temporary copies that this process has made, as it ends."""
    for process, copy in _copies:
        if process == os.getpid():
            shutil.rmtree(copy, ignore_errors=True)


def _path(label: str, recipe: str) -> Path:
    return folder() / f"{label}-{hashlib.sha256(recipe.encode()).hexdigest()[:32]}"


def _stored(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        code = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == stored[:_CHECKSUM_BYTES]:
            return code
    return None


def _store(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        temporary = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
        try:
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock `path`, so that one process compiles while the others wait. Go on unlocked if that fails or times out."""
    import filelock  # Only a process that compiles needs it.

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # A timeout is an OSError.
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            stack.enter_context(filelock.FileLock(path.with_name(f"{path.name}.lock"), timeout=_LONGEST_WAIT))
        yield
