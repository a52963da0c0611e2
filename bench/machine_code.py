"""The instructions of a compiled kernel, each with the functions that it came from and the loops that it is in."""

from __future__ import annotations

import re
from typing import NamedTuple

from bench.kernels import compile_kernel, disassemble
from gpuanneal.backends.gpu.source import Variant, kernel_source


class Loop(NamedTuple):
    """A loop, by the places of its instructions. `line` is its source, and `functions` go from the innermost out."""

    places: range
    line: str
    functions: tuple[str, ...]


class MachineCode(NamedTuple):
    instructions: list[str]
    functions: list[tuple[str, ...]]  # For each instruction.
    loops: list[Loop]


def machine_code(variant: Variant, architecture: int) -> MachineCode:
    source = kernel_source(variant)
    lines = ["", *source.splitlines()]
    names = [""]
    for line in lines[1:]:
        declared = re.search(r"DEVICE [^(]*?(\w+)\(", line)
        names.append(declared[1] if declared else "kernel" if "__global__" in line else names[-1])

    instructions: list[str] = []
    origins: list[list[int]] = []
    labels = {}
    origin: list[int] = []
    is_after_instruction = True
    for line in disassemble(compile_kernel(source, architecture, "-lineinfo").cubin, "-gi").splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif note := re.match(r'\s*//## File "[^"]*", line (\d+)', line):
            origin = [*([] if is_after_instruction else origin), int(note[1])]
            is_after_instruction = False
        elif instruction := re.match(r"\s*/\*[0-9a-f]+\*/\s+(.*?)\s*;", line):
            instructions.append(instruction[1])
            origins.append(origin)
            is_after_instruction = True

    # Rare paths come after the last exit, and jump back without being loops.
    del instructions[max(place for place, text in enumerate(instructions) if text.endswith("EXIT")) + 1 :]
    functions = [tuple(names[number] for number in origin) for origin in origins[: len(instructions)]]
    loops = {}
    for end, text in enumerate(instructions):
        if (jump := re.search(r"BRA.*`\((\.L_x_\d+)\)", text)) and (start := labels[jump[1]]) <= end:
            line = lines[origins[end][0]].strip()
            loops[start, line] = Loop(range(start, end + 1), line, functions[end])
    return MachineCode(instructions, functions, list(loops.values()))
