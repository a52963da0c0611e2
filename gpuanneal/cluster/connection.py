"""The connection to a Dask scheduler, from its address, its file or the user's own client."""

from __future__ import annotations

import contextlib
import json
import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gpuanneal.backends import BackendError

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 5.0
_CLOSE_SECONDS = 1.5


class Connection:
    """A Dask `client`, and the `address` of its scheduler. A client that the user gave is never closed."""

    def __init__(self, scheduler: object) -> None:
        self.client = _connected(scheduler)
        self.address = self.client.scheduler.address
        self._is_ours = self.client is not scheduler

    @contextlib.contextmanager
    def reaching_scheduler(self) -> Iterator[None]:
        """Raise `BackendError` if the scheduler is lost, before the block or in it."""
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            yield
        except (OSError, TimeoutError) as error:
            raise BackendError(f"the Dask scheduler at {self.address} was lost: {error}") from None

    def submit(
        self, function: Callable[..., object], *arguments: object, name: str = "gpuanneal", **options: object
    ) -> Future:
        """Submit a call of `function` as a new task, whose key starts with `name`. The `options` are Dask's."""
        with self.reaching_scheduler():
            return self.client.submit(function, *arguments, key=f"{name}-{secrets.token_hex(12)}", **options)

    def close(self) -> None:
        if self._is_ours:
            with contextlib.suppress(OSError, TimeoutError):
                self.client.close(timeout=_CLOSE_SECONDS)


def _connected(scheduler: object) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError('a scheduler needs Dask: in the source folder, run pip install ".[dask]"') from None
    if isinstance(scheduler, Client) and not scheduler.asynchronous:
        if scheduler.status != "running":
            raise BackendError(f"the Dask client is {scheduler.status}")
        return scheduler
    if isinstance(scheduler, os.PathLike) or (isinstance(scheduler, str) and _names_a_file(scheduler)):
        scheduler = _address_in(Path(scheduler))
    if not isinstance(scheduler, str):
        raise TypeError(
            f"scheduler must be an address, a file or a synchronous dask.distributed.Client, not {scheduler!r}"
        )
    if not scheduler.strip():
        raise ValueError("scheduler must be an address such as tcp://127.0.0.1:8786, and is empty")
    if scheduler.startswith("tls://"):
        _check_tls()
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False, name="gpuanneal")
    except (OSError, TimeoutError):
        raise BackendError(
            f"no Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS:g} s; "
            "check the address that `dask scheduler` prints"
        ) from None
    except (ValueError, TypeError, ImportError) as error:
        raise ValueError(f"scheduler {scheduler!r} is no address that Dask can use: {error}") from None


def _names_a_file(text: str) -> bool:
    return "://" not in text and (text.endswith(".json") or os.path.isfile(text))


def _address_in(path: Path) -> str:
    """Read the scheduler's address from a file written by `dask scheduler --scheduler-file`."""
    try:
        return str(json.loads(path.read_bytes())["address"])
    except OSError as error:
        raise ValueError(f"the scheduler file {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is no scheduler file of Dask, since it has no address") from None


def _check_tls() -> None:
    from distributed.security import Security

    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise ValueError(f"the certificate or the key under distributed.comm.tls cannot be used: {error}") from None
    if context is None:
        raise ValueError("a tls:// scheduler needs ca-file, and the client's cert and key, under distributed.comm.tls")
