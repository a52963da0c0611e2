// The shared Metropolis step, with the result of kinds/spins/steps/grouped/reference.py. shared_terms.cu explains the terms.
//
// A thread takes a byte of samples in a few layers, so that each term that it loads serves several updates.
// Constants from gpuanneal.kinds.spins.steps.grouped.gpu
#define LAUNCH_BOUNDS __launch_bounds__(SHARED_BLOCK, 1)
#include "column_steps.cuh"
#include "instructions.cuh"
#include "total.cuh"

#define SHARED_FIELDS(X) X(int, acceptance) X(int, has_fields) X(const i64*, up_energies) X(const int*, terms)

constexpr int BITS = COLUMN_BIT_UNIT;
static_assert(BITS == 8);

// A number for each of a thread's samples.
template <class T>
struct alignas(16) Row {
    T at[BITS];
};

// A thread's part of the words of some layers, and of the rows of terms.
template <int LAYERS>
struct Share {
    using Sums = int[LAYERS][BITS];

    const Column& column;
    const Row<int>* terms;
    int layers[LAYERS];  // If they run out, the last one comes again.
    int part;
    u32 ahead;  // How many rows further on the thread will soon read.

    DEVICE u8& spins(int position, int k) const { return reinterpret_cast<u8*>(&column.word(position, layers[k]))[part]; }

    // The terms are too many for any cache, and the compiler would wait for each row before it asks for the next.
    DEVICE Row<int> row(u32 index) const {
        const u32 parts = u32(column.bits) / BITS;
        prefetch(terms + (index + ahead) * parts);
        return terms[index * parts];
    }

    // Adds a row of terms to the `sums` of those samples whose bit in chosen(layer) is set.
    template <class Chosen>
    DEVICE void add_row(Sums& sums, const Row<int>& row, Chosen chosen) const {
#pragma unroll
        for (int k = 0; k < LAYERS; ++k) {
            const u32 bits = chosen(k);
#pragma unroll
            for (int bit = 0; bit < BITS; ++bit) add_if(bits & 1u << bit, sums[k][bit], row.at[bit]);
        }
    }

    // Adds a site's couplings that join differing spins, for as long as COUNT entries are left before `stop`.
    // The loads of those COUNT entries overlap.
    template <int COUNT>
    DEVICE void add_couplings(Sums& sums, int position, int& entry, int stop) const {
#pragma unroll 1
        for (; entry + COUNT <= stop; entry += COUNT) {
            Row<int> rows[COUNT];
#pragma unroll
            for (int next = 0; next < COUNT; ++next) rows[next] = row(entry + next + 2 * position + 2);
#pragma unroll
            for (int next = 0; next < COUNT; ++next) {
                const int other = column.neighbours[entry + next];
                add_row(sums, rows[next], [&](int k) { return spins(position, k) ^ spins(other, k); });
            }
        }
    }

    // Adds to `sums` a site's field if it is down, and its couplings from some `entry` on that join differing spins.
    // TOGETHER is as many entries as the caller has registers to spare for.
    template <int TOGETHER>
    DEVICE void add_terms(Sums& sums, int position, int entry, bool has_fields) const {
        if (has_fields) add_row(sums, row(column.starts[position] + 2 * position + 1), [&](int k) { return spins(position, k); });
        const int stop = column.starts[position + 1];
        add_couplings<TOGETHER>(sums, position, entry, stop);
        if (TOGETHER > 3) add_couplings<2>(sums, position, entry, stop);
        add_couplings<1>(sums, position, entry, stop);
    }
};

struct SharedMetropolis {
    SHARED_FIELDS(AS_MEMBER)
    const Column& column;

    template <int LAYERS>
    DEVICE u32 shares() const { return u32(column.layers + LAYERS - 1) / LAYERS * (column.bits / BITS); }

    // One of those shares, for a thread that takes every `stride`th position.
    template <int LAYERS>
    DEVICE Share<LAYERS> share_of(u32 index, int stride) const {
        const u32 groups = u32(column.layers + LAYERS - 1) / LAYERS, rows = 2 * (column.links + column.size);
        const int part = index / groups;
        const Row<int>* const own = reinterpret_cast<const Row<int>*>(column.own(terms, u64(rows) * column.bits));
        Share<LAYERS> share = {column, own + part, {}, part, stride * (rows / column.size)};
#pragma unroll
        for (int k = 0; k < LAYERS; ++k) share.layers[k] = min(int(index % groups) * LAYERS + k, column.layers - 1);
        return share;
    }

    DEVICE void sweep_by(int rule, i64 step, int stage) const {
        constexpr int LAYERS = SHARED_LAYERS;
        column.each_run(shares<LAYERS>(), [&](int run, u32 index) {
            const Share<LAYERS> share = share_of<LAYERS>(index, 1);
            Words states[LAYERS];
            u32 running[LAYERS];
            int stages[LAYERS];
#pragma unroll
            for (int k = 0; k < LAYERS; ++k) {
                states[k] = column.group_stream(share.layers[k]).draw(GROUP_SWEEP, step, run);
                running[k] = column.running_in(share.layers[k]) >> share.part * BITS;
                stages[k] = stage + u32(share.layers[k]) % column.rungs;
            }
            const int start = column.run_starts[run], stop = column.run_starts[run + 1];
#pragma unroll 1
            for (int position = start; position < stop; ++position) {
                const int entry = column.starts[position];
                const Row<int> all_up = share.row(entry + 2 * position);
                int lost[LAYERS][BITS] = {};
                share.add_terms<IN_SHARED ? 6 : 3>(lost, position, entry, has_fields);
                u8 updated[LAYERS];  // All are worked out before any is stored, since a layer may come twice.
#pragma unroll
                for (int k = 0; k < LAYERS; ++k) {
                    const u32 drawn = (position - start) & 1 ? exchanged_halves(states[k].d) : continued(states[k]);
                    const float minus_allowed = 0.0f - allowance(drawn, rule);  // It is never -0.
                    const Row<float> betas = reinterpret_cast<const Row<float>*>(column.betas_at(stages[k]))[share.part];
                    u32 flips = 0;
#pragma unroll
                    for (int bit = BITS - 1; bit >= 0; --bit) {
                        flips = with_sign_appended(flips, float(all_up.at[bit] - lost[k][bit]) * betas.at[bit] + minus_allowed);
                    }
                    updated[k] = share.spins(position, k) ^ (flips & running[k]);
                }
#pragma unroll
                for (int k = 0; k < LAYERS; ++k) share.spins(position, k) = updated[k];
            }
        });
    }

    // The branch is outside the loop over the sites, so that Metropolis's rule pays nothing for the heat bath's.
    DEVICE void sweep(i64 step, int stage) const {
        if (acceptance == GIBBS) sweep_by(GIBBS, step, stage);
        else sweep_by(acceptance == PLAIN ? PLAIN : HESITANT, step, stage);
    }

    DEVICE void update_energies() const {
        constexpr int LAYERS = 2;  // The totals take two registers each.
        column.each_sample(column.layers, [&](int layer, int bit) {
            column.number(column.energies, layer, bit) = column.own(up_energies, column.bits)[bit];
        });
        share_in_parts(shares<LAYERS>(), [&](u32 index, int first, int stride) {
            const Share<LAYERS> share = share_of<LAYERS>(index, stride);
            i64 totals[LAYERS][BITS] = {};
#pragma unroll 1
            for (int position = first; position < column.size; position += stride) {
                int sums[LAYERS][BITS] = {};
                share.add_terms<3>(sums, position, column.later_starts[position], has_fields);
#pragma unroll
                for (int at = 0; at < LAYERS * BITS; ++at) totals[at / BITS][at % BITS] += sums[at / BITS][at % BITS];
            }
#pragma unroll
            for (int k = 0; k < LAYERS; ++k) {
                if (k && share.layers[k] == share.layers[k - 1]) break;
#pragma unroll
                for (int bit = 0; bit < BITS; ++bit) {
                    add_to_total(column.number(column.energies, share.layers[k], share.part * BITS + bit), totals[k][bit] / 2);
                }
            }
        });
    }
};

#define FIELDS(X) TIMETABLE_FIELDS(X) COLUMN_FIELDS(X) SHARED_FIELDS(X)

ENTRY(ising_shared) {
    const Column column = {COLUMN_FIELDS(AS_ARGUMENT)};
    run_column(column, SharedMetropolis{SHARED_FIELDS(AS_ARGUMENT) column}, THIS_TIMETABLE);
}
