// Metropolis sweeps of sparse graphs with many replicas in a block, with the result of kinds/spins/steps/metropolis/reference.py.
//
// A thread takes a run of sites of one replica, and its neighbours in the warp take the same run of other replicas. So
// every lane works, the couplings are broadcast, and a flip writes one byte. Local fields are summed afresh.
// All the models have the same classes of colour.
#include "measurement.cuh"
#include "swaps.cuh"
#include "timetable.cuh"
#include "total.cuh"

// A block has `layers` of the `count` listed rows. backends/batch.py explains most of the rest.
// By slot and position in the sweep, `up_words` has a site's word with all spins up, and `terms` has its row as pairs:
// a site times `layers`, and what the word loses if that spin is down. The site itself is first, and `fours` is even.
#define PACKED_FIELDS(X)                                                                                               \
    X(const int*, rows) X(int, count) X(int, layers) X(int, size) X(int, acceptance) X(u32, key0) X(u32, key1)         \
    X(int, stages) X(const float*, scaled_betas) X(const int*, problems) X(const int*, slots) X(const int*, replicas)  \
    X(int, fours) X(const int*, terms) X(const int*, up_words) X(const int*, class_ends) X(const int*, row_starts)     \
    X(const int*, sites) X(const int*, increments) X(int*, words) X(i8*, best_states) X(i64*, energies)                \
    X(i64*, best_energies) X(u8*, spin_bytes) X(int, set_size) X(int*, rungs) X(int*, row_at) X(i64*, swaps)           \
    X(i64*, end_visits) X(int, places) X(const int*, measured) X(int, wave_count) X(const int*, waves) X(int, bins)    \
    X(double*, sums) X(u32*, histogram)

struct PackedReplicas {
    PACKED_FIELDS(AS_MEMBER)
    u8* down;   // [site][layer]
    int layer;  // This thread's replica,
    int row, slot;
    int part, parts;  // and its share of that. A thread that has none has the part `size`.
    i64 change;       // Of the energy, by this thread, since the last update.

    DEVICE int own_layers() const { return min(layers, count - int(blockIdx.x) * layers); }
    DEVICE int row_of(int of_layer) const { return rows[blockIdx.x * layers + of_layer]; }
    DEVICE SpinRows links_of(int of_slot) const { return {row_starts + u64(of_slot) * (size + 1), sites, increments}; }

    template <class Work>
    DEVICE void each_site(Work work) const {
#pragma unroll 1
        for (int site = part; site < size; site += parts) work(site, u64(row) * size + site);
        __syncthreads();
    }

    DEVICE void load() {
        down = spin_bytes + u64(blockIdx.x) * layers * size;
        layer = threadIdx.x % layers, part = threadIdx.x / layers, parts = blockDim.x / layers;
        if (part >= parts || layer >= own_layers()) layer = 0, part = size;
        row = row_of(layer), slot = slots[row];
        each_site([&](int site, u64 at) { down[site * layers + layer] = words[at] & 1; });
    }

    DEVICE void store() const {
        each_site([&](int position, u64) {
            const Site site = site_at(position);
            words[u64(row) * size + site.place / layers] = site.word;
        });
    }

    struct Site {
        int place, word;  // kinds/spins/spin_model.py describes the word.
    };

    DEVICE Site site_at(int position) const {
        const u64 index = u64(slot) * size + position;
        const Four<int>* term = reinterpret_cast<const Four<int>*>(terms) + index * fours;
        const u8* const own = down + layer;
        Site site = {term->at[0], up_words[index]};
        int left = fours;
#pragma unroll 1
        do {
            const Four<int> a = term[0], b = term[1];
            site.word -= own[a.at[0]] * a.at[1] + own[a.at[2]] * a.at[3] + own[b.at[0]] * b.at[1] + own[b.at[2]] * b.at[3];
            term += 2;
        } while (left -= 2);
        return site;
    }

    DEVICE void sweep(i64 step, int stage) {
        const Stream stream = {key0, key1, u32(problems[slot]), u32(replicas[row])};
        const float scaled_beta = scaled_betas[u64(slot) * stages + stage + rungs[row]];
#pragma unroll 1
        for (int start = 0, stop; start < size; start = stop) {
            stop = class_ends[start];
#pragma unroll 1
            for (int run = start / RUN_SITES + part; run * RUN_SITES < stop; run += parts) {
                Words state = stream.draw(SWEEP, step, run);
#pragma unroll 1
                for (int position = run * RUN_SITES; position < min(stop, (run + 1) * RUN_SITES); ++position) {
                    const u32 drawn = position & 1 ? exchanged_halves(state.d) : continued(state);
                    if (position < start) continue;
                    const Site site = site_at(position);
                    const bool takes = float(flip_energy(site.word)) * scaled_beta < allowance(drawn, acceptance);
                    down[site.place + layer] = (site.word & 1) ^ takes;
                    change += takes ? flip_energy(site.word) : 0;
                }
            }
            __syncthreads();
        }
    }

    DEVICE void update_energies() {
        if (change) add_to_total(energies[row], change);
        change = 0;
        __syncthreads();
    }

    DEVICE void record() const {
        const bool is_best = energies[row] < best_energies[row];
        each_site([&](int site, u64 at) {
            if (is_best) best_states[at] = 1 - 2 * down[site * layers + layer];
        });
        if (is_best && part == 0) best_energies[row] = energies[row];
        __syncthreads();
    }

    DEVICE void swap(i64 cycle) const {
        share_out(own_layers(), [&](int task) {
            const int rung = task % set_size, first = row_of(task - rung);
            if ((rung ^ cycle) & 1 || rung == set_size - 1) return;
            const float* const own_betas = scaled_betas + u64(slots[first]) * set_size;
            const Ladder ladder = {own_betas, row_at + first, swaps + first, rungs, energies};
            ladder.offer_swap({key0, key1, u32(problems[slots[first]]), u32(replicas[first])}, cycle, rung);
        });
        share_out(own_layers() / set_size, [&](int set) {
            const int* const ladder = row_at + row_of(set * set_size);
            note_end_visits(end_visits[ladder[0]], end_visits[ladder[set_size - 1]]);
        });
    }

    // A warp takes one measured place of a pair.
    DEVICE void measure() const {
        share_out(own_layers() / (2 * set_size) * places * 32, [&](int task) {
            const int index = task / 32 % places, first_layer = task / 32 / places * 2 * set_size;
            const int first = row_of(first_layer);
            const int a = row_at[first + measured[index]], b = row_at[first + set_size + measured[index]];
            const auto spins_of = [&](int of_row) {
                return [&, of_row](int site) { return down[site * layers + first_layer + of_row - first]; };
            };
            const Measurement found = measure_pair(spins_of(a), spins_of(b), size, links_of(slots[first]), waves,
                                                   wave_count, size, lane(), 32, [](int own) { return warp_sum(own); });
            if (lane() != 0) return;
            const u64 total_row = u64(first / (2 * set_size)) * places + index;
            found.add_to(sums + total_row * SUMS, histogram + total_row * bins, bins, size, energies[a], energies[b]);
        });
    }
};

#define FIELDS(X) TIMETABLE_FIELDS(X) PACKED_FIELDS(X)

ENTRY(ising_packed) {
    PackedReplicas block = {PACKED_FIELDS(AS_ARGUMENT)};
    block.load();
    follow_timetable(block, THIS_TIMETABLE);
    block.store();
}
