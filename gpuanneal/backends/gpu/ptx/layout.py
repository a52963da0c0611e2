"""The numbers and the structs that Python and the C code in `kernels/ptx/` share. They are declared here for both."""

from __future__ import annotations

import enum

import numpy as np

OPERANDS = 6  # The most that an instruction has.

# The C code relies on this order: accesses to memory follow COMPUTE, and what ends a basic block comes last.
Action = enum.IntEnum("Action", "COMPUTE LOAD STORE ADD EXCHANGE SHUFFLE REDUCE BRANCH WARP_BARRIER BLOCK_BARRIER EXIT")
Shuffle = enum.IntEnum("Shuffle", "UP DOWN BUTTERFLY INDEX")
Reduction = enum.IntEnum("Reduction", "SUM LEAST MOST")
Pipe = enum.IntEnum("Pipe", "ALU MULTIPLIER FLOAT64")  # The unit that executes an instruction, or 0 for any other.
Cause = enum.IntEnum("Cause", "OUT_OF_BOUNDS MISALIGNED UNWRITTEN RACE DIVERGENT SOME_MEMBERS")


class Slot(enum.IntEnum):
    """The registers that every program has. Every operand is a register, even a constant."""

    ALWAYS = 0  # The guard of an instruction that has none, and any unused operand.
    DISCARDED = 1
    THREAD_INDEX = 2
    BLOCK_INDEX = 3
    BLOCK_SIZE = 4
    GRID_SIZE = 5


def _fields(names: str, kind: type = np.int32) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


INSTRUCTION = np.dtype(
    [
        *_fields("action form flushes guard is_negated"),
        ("operands", np.int32, OPERANDS),
        *_fields("results"),  # How many of the operands, which come first.
        *_fields("next target"),  # The places of the instruction that follows, and of a branch's target.
        *_fields("offset width elements is_signed is_shared is_atomic is_read_only"),  # Of an access to memory.
        *_fields("issues pipe latency"),  # See `timing`.
    ]
)
LAUNCH = np.dtype(
    [
        *_fields("blocks threads instructions slots constants global_arrays shared_arrays"),
        *_fields("counts_costs cache_sectors shared_latency cache_latency miss_latency"),  # Costs, in place of races.
    ]
)
FAULT = np.dtype(_fields("cause place other_place block thread"))
# `cost.Counts` explains these.
COUNTS = np.dtype(
    _fields(
        "instructions lanes alu multiplier float64 sectors l2_sectors memory_passes bank_conflicts cycles", np.int64
    )
)


def c_declarations() -> str:
    """All of the above in C, and a type for each of PTX's."""
    lines = ["#include <stdint.h>", "typedef float f32; typedef double f64;", f"enum {{ OPERANDS = {OPERANDS} }};"]
    lines += [f"typedef uint{bits}_t u{bits}, b{bits}; typedef int{bits}_t s{bits};" for bits in (8, 16, 32, 64)]
    for numbers in (Action, Shuffle, Reduction, Pipe, Cause, Slot):
        lines.append(f"enum {{ {', '.join(f'{member.name} = {member.value}' for member in numbers)} }};")
    for name, struct in {"Instruction": INSTRUCTION, "Launch": LAUNCH, "Fault": FAULT, "Counts": COUNTS}.items():
        members = (
            f"s{8 * struct[field].base.itemsize} {field}{list(struct[field].shape) or ''};"
            for field in struct.names or ()
        )
        lines.append(f"typedef struct {{ {' '.join(members)} }} {name};")
    return "\n".join(lines) + "\n"
