// NVRTC has no <stdint.h>. Constants in capitals come from Python as macros: see backends/gpu/source.py.
#pragma once

using i8 = signed char;
using u16 = unsigned short;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

#define DEVICE __device__ __forceinline__

// The shapes of a block. With many candidates, a thread takes several.
#define ONE_WARP 0
#define SEVERAL_WARPS 1
#define MANY_CANDIDATES 2

// The replica's state, if it fits. Its size is set at launch.
extern __shared__ int shared_memory[];
