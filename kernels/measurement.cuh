// One measurement of two replicas, as in kinds/spins/steps/measurement.py.
#pragma once
#include "spin_rows.cuh"

struct Measurement {
    i64 down_a, down_b, differing;  // Spins.
    i64 broken;                     // Links that have just one differing end.
    double power;                   // The sum of the waves' squared amplitudes.

    // Adds it to one row of the totals.
    DEVICE void add_to(double* sums, u32* histogram, int bins, int size, i64 energy_a, i64 energy_b) const {
        const i64 moment_a = size - 2 * down_a, moment_b = size - 2 * down_b;
        const double gap = energy_a - energy_b, overlap = size - 2 * differing;
        sums[SUM_ENERGY] += energy_a + energy_b;
        sums[SUM_GAP] += gap;
        sums[SUM_GAP2] += gap * gap;
        sums[SUM_MOMENT] += moment_a + moment_b;
        sums[SUM_ABS_MOMENT] += max(moment_a, -moment_a) + max(moment_b, -moment_b);
        sums[SUM_Q2] += overlap * overlap;
        sums[SUM_Q4] += (overlap * overlap) * (overlap * overlap);
        sums[SUM_LINKS] += broken;
        sums[SUM_WAVES] += power;
        const double of_a = double(moment_a) * double(moment_a), of_b = double(moment_b) * double(moment_b);
        sums[SUM_MOMENT2] += of_a + of_b;
        sums[SUM_MOMENT4] += of_a * of_a + of_b * of_b;
        ++histogram[differing * bins / (size + 1)];
    }
};

// Measures with a team of threads, which `total` sums over. a(site) and b(site) are 1 for a down spin.
template <class A, class B, class Total>
DEVICE Measurement measure_pair(A a, B b, int size, const SpinRows& links, const int* waves, int wave_count, int width,
                                int member, int team, Total total) {
    int down_a = 0, down_b = 0, differing = 0, broken = 0;
#pragma unroll 1
    for (int site = member; site < size; site += team) {
        down_a += a(site), down_b += b(site);
        if (a(site) == b(site)) continue;
        ++differing;
        links.each_link(site, [&](int other, int) { broken += a(other) == b(other); });
    }
    double power = 0;
#pragma unroll 1
    for (int wave = 0; wave < wave_count; ++wave) {
        int own = 0;
#pragma unroll 1
        for (int site = member; site < size; site += team) {
            if (a(site) != b(site)) own += waves[u64(wave) * width + site];
        }
        const double amplitude = total(own);
        power += amplitude * amplitude;
    }
    return {total(down_a), total(down_b), total(differing), total(broken), power};
}
