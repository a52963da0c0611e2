"""Kernels written in PTX by hand, which need no NVRTC."""

import numpy as np

from gpuanneal.backends.gpu.host import HostDevice
from gpuanneal.backends.gpu.ptx.interpreter import Interpreter
from gpuanneal.backends.gpu.ptx.program import Program

# %rd1 is the address of the array, %r1 the thread's number, and %rd2 the address of its element.
_FRAME = """
.file 1 "made.cu"
.shared .align 16 .b8 table[256];
.visible .entry made(.param .u64 made_param_0) {{
.reg .b32 %r<9>;
.loc 1 1 1
ld.param.u64 %rd1, [made_param_0];
mov.u32 %r1, %tid.x;
mad.wide.u32 %rd2, %r1, 8, %rd1;
{body}
ret;
}}
"""


def program_with(body):
    """Statement n of the `body` is on line 10 + n."""
    lines = [f".loc 1 {10 + n} 1\n{own.strip()};" for n, own in enumerate(body.split(";"))]
    return Program("made", _FRAME.format(body="\n".join(lines)))


def device_array(values=()):
    return HostDevice().upload(np.array([*values, *[0] * (64 - len(values))], np.uint64))


def launched(body, values=(), threads=32, blocks=1):
    """The array of 64 numbers after a launch."""
    Interpreter(program_with(body), 0).run(blocks, threads, [array := device_array(values)])
    return array.tolist()
