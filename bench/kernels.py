"""Static costs of the CUDA kernels, from NVRTC and nvdisasm. No GPU is needed, and nothing here is a time.

python -m bench.kernels [--architectures 75 80 ...] [--all]
"""

from __future__ import annotations

import argparse
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from gpuanneal.backends.gpu.source import NVRTC_OPTIONS, Variant, kernel_source
from gpuanneal.kinds.registry import all_variants

# For each architecture, a multiprocessor's most warps, most blocks and KiB of shared memory.
LIMITS = {
    75: (32, 16, 64),
    80: (64, 32, 164),
    86: (48, 16, 100),
    89: (48, 24, 100),
    90: (64, 32, 228),
    100: (64, 32, 228),
    120: (48, 24, 100),
}
THREADS = {"ONE_WARP": 32, "SEVERAL_WARPS": 128, "MANY_CANDIDATES": 256}
SITES = 1000
BETWEEN_STEPS = ("exchange", "houdayer", "measure", "copy_rows")
OF_LADDERS = ("ising_packed", "ising_shared", "ising_multispin", "ising_chains")  # `bench.instructions` has these.


@dataclass(frozen=True)
class Compiled:
    ptx: str
    cubin: bytes
    registers: int
    static_shared: int
    local_bytes: int  # Stack and spills together.


def compile_kernel(source: str, architecture: int, *options: str) -> Compiled:
    """With the product's options, and the -ftz=true that CuPy adds."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        flags = (*NVRTC_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v", *options)
        try:
            nvrtc.compileProgram(program, flags)
        except nvrtc.NVRTCError:
            raise RuntimeError(nvrtc.getProgramLog(program)) from None
        log, ptx, cubin = nvrtc.getProgramLog(program), nvrtc.getPTX(program), nvrtc.getCUBIN(program)
    finally:
        nvrtc.destroyProgram(program)
    local = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    registers, shared = re.search(r"Used (\d+) registers", log), re.search(r"(\d+) bytes smem", log)
    if not local or not registers or "warning" in log:
        raise RuntimeError(f"NVRTC's log has a warning, or lacks the figures:\n{log}")
    text = ptx.decode() if isinstance(ptx, bytes) else ptx
    # CuPy drops the cubin's last zero byte.
    return Compiled(text, cubin + b"\0", int(registers[1]), int(shared[1]) if shared else 0, sum(map(int, local)))


def disassemble(cubin: bytes, *options: str) -> str:
    files = metadata.files("nvidia-cuda-nvdisasm") or []
    tool = next((str(file.locate()) for file in files if file.name == "nvdisasm"), shutil.which("nvdisasm"))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cubin").write_bytes(cubin)
        return subprocess.check_output([str(tool), "-c", *options, str(Path(folder, "kernel.cubin"))], text=True)


def step_loop(listing: str, kernel: str) -> list[str]:
    """The smallest loop that holds a whole step, with each inner loop counted once.

    For sweeps, that is the loop over a colour class or to the next flip. A kernel between steps is counted whole.
    """
    instructions: list[str] = []
    labels = {}
    for line in listing.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif instruction := re.match(r"\s*/\*[0-9a-f]+\*/\s+(.*?)\s*;", line):
            instructions.append(instruction[1])
    # Rare paths come after the last exit, and jump back without being loops.
    body = max(place for place, text in enumerate(instructions) if text.endswith("EXIT"))
    jumps = ((end, re.search(r"BRA.*`\((\.L_x_\d+)\)", text)) for end, text in enumerate(instructions[:body]))
    loops = [instructions[labels[jump[1]] : end + 1] for end, jump in jumps if jump and labels[jump[1]] < end]
    marks = ("FMNMX", "BAR") if kernel == "ising_metropolis" else ("SHFL.UP", "BAR", "FMNMX")
    whole = [loop for loop in loops if all(any(mark in text for text in loop) for mark in marks)]
    return instructions[: body + 1] if kernel in BETWEEN_STEPS else min(whole, key=len)


def site_bytes(variant: Variant) -> int:
    """The shared memory for each site, of a kernel that gives a replica a block."""
    return variant.in_shared * (8 if "near_moves" in dict(variant.options) else 4)


def occupancy(compiled: Compiled, variant: Variant, architecture: int) -> tuple[int, float]:
    """Replicas of 1,000 sites resident on a multiprocessor, and their share of its warp slots."""
    most_warps, most_blocks, shared_kib = LIMITS[architecture]
    warps = THREADS[variant.shape] // 32
    by_registers = 4 * (16384 // (-(-compiled.registers // 8) * 256)) // warps
    shared = compiled.static_shared + SITES * site_bytes(variant) + 1024 * (architecture >= 80)
    blocks = min(most_blocks, most_warps // warps, by_registers, shared_kib * 1024 // (-(-shared // 128) * 128))
    return blocks, blocks * warps / most_warps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architectures", type=int, nargs="+", default=[80], choices=LIMITS)
    parser.add_argument("--all", action="store_true", help="also the variants with their state in global memory")
    options = parser.parse_args()
    print("| kernel | sm | registers | shared bytes | replicas an SM | occupancy | step loop | loads |")
    print("|" + " --- |" * 8)
    for variant in all_variants():
        if variant.kernel in OF_LADDERS or not (variant.in_shared or variant.kernel in BETWEEN_STEPS or options.all):
            continue
        for architecture in options.architectures:
            compiled = compile_kernel(kernel_source(variant), architecture)
            blocks, share = occupancy(compiled, variant, architecture)
            shared = f"{compiled.static_shared}{f' + {site_bytes(variant)}n' * variant.in_shared}"
            loop = step_loop(disassemble(compiled.cubin), variant.kernel)
            counts = f"{blocks} | {share:.0%} | {len(loop)} | {sum('LDG' in text for text in loop)}"
            print(f"| {variant} | {architecture} | {compiled.registers} | {shared} | {counts} |")


if __name__ == "__main__":
    main()
