"""All the commands, and the exit status and the message of each kind of error."""

from __future__ import annotations

from collections.abc import Sequence

import click

from gpuanneal import BackendError, __version__, interrupts
from gpuanneal.cli.anneal import anneal_command
from gpuanneal.cli.average import average_command
from gpuanneal.cli.diagnostics import info_command, verify_command
from gpuanneal.cli.machine import bench_command, compile_command
from gpuanneal.cli.output import note
from gpuanneal.cli.resume import resume_command
from gpuanneal.cli.solve import solve_command
from gpuanneal.cli.studies import merge_command, scale_command


@click.group(
    commands=[
        *(anneal_command, average_command, solve_command, resume_command),
        *(merge_command, scale_command, verify_command, info_command, bench_command, compile_command),
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="gpuanneal")
def commands() -> None:
    """Thousands of annealing replicas at once, with the same bits on the GPU and the CPU."""


def status_of(arguments: Sequence[str] | None) -> int:
    """Run a command and return its exit status. Every error becomes one message."""
    try:
        return int(commands.main(arguments, "gpuanneal", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        note("interrupted")
        return interrupts.STATUS
    except ValueError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except BackendError as error:
        return _fail(str(error), 1)
    except MemoryError as error:
        return _fail(f"out of memory. {error}".strip(), 1)


def _fail(message: str, status: int) -> int:
    note(f"error: {message}")
    return status
