// Adds one measurement to the totals, so that no state leaves the device.
// A block takes one measured place of a pair.
#include "measurement.cuh"
#include "replica_sets.cuh"
#include "total.cuh"

#define FIELDS(X) SET_FIELDS(X) X(const int* __restrict__, words) COUPLING_FIELDS(X) X(int, places) \
    X(const int* __restrict__, measured) X(int, wave_count) X(const int* __restrict__, waves) X(int, bins) \
    X(double*, sums) X(u32*, histogram)

ENTRY(measure) {
    Partners pair(rows, set_size, places);
    pair.find(row_at, set_size, measured[pair.index]);
    const int size = sizes[slots[pair.first]];
    const SpinRows links = {row_starts + u64(slots[pair.first]) * (width + 1), sites, increments};
    const int *const a = words + u64(pair.a) * width, *const b = words + u64(pair.b) * width;

    const Measurement found =
        measure_pair([&](int site) { return a[site] & 1; }, [&](int site) { return b[site] & 1; }, size, links, waves,
                     wave_count, width, threadIdx.x, block_size(), [](int own) { return block_total(own); });
    if (threadIdx.x != 0) return;
    const u64 total_row = u64(pair.first / (2 * set_size)) * places + pair.index;
    found.add_to(sums + total_row * SUMS, histogram + total_row * bins, bins, size, energies[pair.a], energies[pair.b]);
}
