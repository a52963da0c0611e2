// What a kernel needs of runtime.cpp. That is compiled once, and has all the standard headers, which would
// otherwise take most of the time that a kernel needs to compile.
#pragma once

struct Dimension {
    unsigned x;
};
extern __thread Dimension threadIdx, blockIdx, blockDim;

namespace emulator {

enum Wait { AT_BARRIER, IN_WARP, PARTIAL_WARP, RETURNED };

void wait(Wait reason, int line);

// The values of all 32 lanes.
const int* exchange_in_warp(unsigned mask, int value, int line);

// Returns what went wrong, or null.
const char* run_grid(void (*kernel)(void**), void** arguments, int blocks, int threads, int shared_bytes, unsigned seed);

}  // namespace emulator
