// The multispin step, with the result of kinds/spins/steps/grouped/reference.py.
//
// A bond is broken where the XOR of its two spins and of its sign is set. DEGREE is that of every spin if there is no
// field and no zero, and otherwise 0.
// Constants from gpuanneal.kinds.spins.steps.grouped.gpu
#ifndef DEGREE
#define DEGREE 0
#endif
#define LAUNCH_BOUNDS __launch_bounds__(MULTISPIN_BLOCK, 1)
#include "column_steps.cuh"

// `bonds` has for each entry the neighbour's distance in bytes from position 0, and the bits whose coupling is
// negative. With no DEGREE, the bits whose coupling is not zero follow, and a spare word.
#define MULTISPIN_FIELDS(X)                                                                                     \
    X(int, degree) X(i64, coupling) X(i64, field) X(const int*, thresholds) X(const i64*, least_energies)       \
    X(const u32*, negative) X(const u32*, bonds) X(int, acceptance)

// A position's `bonds`, with a DEGREE.
struct alignas(16) Star {
    struct {
        u32 distance, negative;
    } bonds[DEGREE ? DEGREE : 2];
};

// A count from 0 to 8 for each bit. `fours` is set for 8 too.
struct SmallCounts {
    u32 ones, twos, fours, eights;
};

struct Multispin {
    MULTISPIN_FIELDS(AS_MEMBER)
    const Column& column;

    DEVICE const Four<u32>* own_bonds() const {
        return column.own(reinterpret_cast<const Four<u32>*>(bonds), column.links * (DEGREE ? 1 : 2));
    }

    // With no DEGREE, a position's star is only its number.
    DEVICE auto star_at(int position) const {
        if constexpr (DEGREE) return reinterpret_cast<const Star*>(own_bonds())[u32(position)];
        else return position;
    }

    DEVICE u32 broken(int layer, u32 own, u32 distance, u32 is_negative) const {
        const char* const first = reinterpret_cast<const char*>(&column.word(0, layer));
        return *reinterpret_cast<const u32*>(first + distance) ^ is_negative ^ own;
    }

    DEVICE SmallCounts count_broken(int layer, u32 own, const Star& star) const {
        u32 bond[8] = {};
#pragma unroll
        for (int k = 0; k < DEGREE; ++k) bond[k] = broken(layer, own, star.bonds[k].distance, star.bonds[k].negative);
        u32 twos = full_adder(bond[0], bond[1], bond[2]);
        const u32 second = full_adder(bond[3], bond[4], bond[5]), third = full_adder(bond[6], bond[7], 0);
        const u32 fours = full_adder(twos, second, full_adder(bond[0], bond[3], bond[6]));
        const u32 carry = full_adder(twos, third, 0);
        return {bond[0], twos, fours | carry, fours & carry};
    }

    // The thresholds of a layer. With a DEGREE, the chance of a flip rises with the broken bonds up to MOST_BROKEN of them.
    template <int MOST_BROKEN>
    struct Rule {
        const int* table;
        int needed[MOST_BROKEN + 1];  // By the number of broken bonds.
        u32 running;
    };

    template <int MOST_BROKEN>
    DEVICE Rule<MOST_BROKEN> rule_for(int layer, int stage) const {
        Rule<MOST_BROKEN> rule = {thresholds + stage * 2 * (2 * degree + 1), {}, column.running_in(layer)};
#pragma unroll
        for (int count = 0; DEGREE && count <= MOST_BROKEN; ++count) rule.needed[count] = rule.table[2 * count];
        return rule;
    }

    // These two give the samples that take a flip.
    template <int MOST_BROKEN>
    DEVICE u32 flips(const Rule<MOST_BROKEN>& rule, int layer, u32 own, const Star& star, int drawn) const {
        const auto [ones, twos, fours, eights] = count_broken(layer, own, star);
        const u32 at_least[9] = {~0u, ones | twos | fours, twos | fours, (ones & twos) | fours, fours,
                                 (fours & (ones | twos)) | eights, (fours & twos) | eights,
                                 (fours & twos & ones) | eights, eights};
        u32 found = 0;
#pragma unroll
        for (int count = MOST_BROKEN; count >= 0; --count) found = drawn < rule.needed[count] ? at_least[count] : found;
        return found;
    }

    DEVICE u32 flips(const Rule<0>& rule, int layer, u32 own, int position, int drawn) const {
        const int start = column.starts[position], stop = column.starts[position + 1], levels = 2 * degree + 1;
        u32 level[5] = {};  // Its bits. A broken bond adds 2, and a zero 1.
#pragma unroll 1
        for (int entry = start; entry < stop; ++entry) {
            const Four<u32> bond = own_bonds()[entry];
            u32 carry = full_adder(level[0], ~bond.at[2], 0) | (broken(layer, own, bond.at[0], bond.at[1]) & bond.at[2]);
#pragma unroll
            for (int k = 1; k < 5; ++k) carry = full_adder(level[k], carry, 0);
        }
        int if_up = 2 * (stop - start) + 1, if_down = if_up;  // The least level that the word allows.
#pragma unroll 1
        for (int at = degree - (stop - start); at <= degree + (stop - start); ++at) {
            if_up -= drawn < rule.table[at], if_down -= drawn < rule.table[levels + at];
        }
        u32 reaches = ~0u;
#pragma unroll
        for (int k = 0; k < 5; ++k) {
            const u32 needs = (own & -(if_down >> k & 1)) | (~own & -(if_up >> k & 1));
            reaches = (level[k] & reaches) | ((level[k] | reaches) & ~needs);
        }
        return reaches;
    }

    // A position's word in a layer, after the sweep has passed it.
    template <class OwnRule, class OwnStar>
    DEVICE u32 updated(const OwnRule& rule, int position, int layer, const OwnStar& star, u32 drawn) const {
        const u32 own = column.word(position, layer);
        return own ^ (flips(rule, layer, own, star, drawn) & rule.running);
    }

    // A thread takes a run of sites, and draws their random words as it goes. A word serves two sites.
    template <int MOST_BROKEN>
    DEVICE void sweep_runs(i64 step, int stage) const {
        column.each_run(column.layers, [&](int run, u32 layer) {
            Words state = column.group_stream(layer).draw(GROUP_SWEEP, step, run);
            const auto rule = rule_for<MOST_BROKEN>(layer, stage + layer % column.rungs);
            // Two runs that share a warp take their two sites in opposite orders, and so mostly use different banks.
            const int start = column.run_starts[run], last = column.run_starts[run + 1] - 1, is_turned = (run ^ start) & 1;
            int one = min(start + is_turned, last), other = min(start + !is_turned, last);  // At the end, they may be one.
            auto one_star = star_at(one), other_star = star_at(other);  // These are loaded a turn ahead.
#pragma unroll 1
            for (int position = start; position <= last; position += 2) {
                const u32 drawn = continued(state), exchanged = exchanged_halves(drawn);
                const u32 one_word = updated(rule, one, layer, one_star, one == position ? drawn : exchanged);
                const u32 other_word = updated(rule, other, layer, other_star, other == position ? drawn : exchanged);
                u32 &one_place = column.word(one, layer), &other_place = column.word(other, layer);
                one = min(one + 2, last), other = min(other + 2, last);
                one_star = star_at(one), other_star = star_at(other);
                one_place = one_word, other_place = other_word;
            }
        });
    }

    // The same sweep for a block with few layers, which has too few runs for its threads. All random words are drawn
    // first, into shared memory, and a thread then takes one site at a time.
    // `draw_places` has twice the place of each position's word, plus 1 for the second site that the word serves.
    template <int MOST_BROKEN>
    DEVICE void sweep_sites(i64 step, int stage) const {
        const int layers = column.layers, *const run_starts = column.run_starts, *const colour_starts = column.colour_starts;
        u32* const drawn = reinterpret_cast<u32*>(column.tallies() + column.tally_count);
        share_out(colour_starts[column.colours] * layers, [&](u32 task) {
            const int layer = task % layers, run = task / layers, words = (run_starts[run + 1] - run_starts[run] + 1) / 2;
            Words state = column.group_stream(layer).draw(GROUP_SWEEP, step, run);
            u32* place = drawn + column.draw_places[run_starts[run]] / 2 * layers + layer;
#pragma unroll 4
            for (int count = 0; count < words; ++count, place += layers) *place = continued(state);
        });
        const int layer = threadIdx.x % layers, part = threadIdx.x / layers, parts = blockDim.x / layers;
        const auto rule = rule_for<MOST_BROKEN>(layer, stage + column.own_rung);
#pragma unroll 1
        for (int colour = 0; colour < column.colours; ++colour) {
            const int stop = part < parts ? run_starts[colour_starts[colour + 1]] : 0;
#pragma unroll 1
            for (int position = run_starts[colour_starts[colour]] + part; position < stop; position += parts) {
                const u32 place = column.draw_places[position], both = drawn[place / 2 * layers + layer];
                column.word(position, layer) = updated(rule, position, layer, star_at(position), place & 1 ? exchanged_halves(both) : both);
            }
            __syncthreads();
        }
    }

    template <int MOST_BROKEN>
    DEVICE void sweep_counting(i64 step, int stage) const {
        if (BY_RUNG) sweep_sites<MOST_BROKEN>(step, stage);
        else sweep_runs<MOST_BROKEN>(step, stage);
    }

    // The branch is outside the loop over the sites, so that Metropolis's rule pays nothing for the heat bath's.
    DEVICE void sweep(i64 step, int first_stage) const {
        if (DEGREE && acceptance == GIBBS) sweep_counting<DEGREE>(step, first_stage);
        else sweep_counting<DEGREE / 2>(step, first_stage);
    }

    // Adds the broken bonds at the positions from `first` on to the tallies, with the loads that a sweep makes.
    DEVICE void tally_stars(int first) const {
        share_in_parts(column.layers, [&](int layer, int part, int parts) {
#pragma unroll 1
            for (int position = first + part; position < column.size;) {
                BitCounts counts;
                const int stop = min(column.size, position + 255 / max(DEGREE, 1) * parts);
#pragma unroll 2
                for (; position < stop; position += parts) {
                    const Star star = reinterpret_cast<const Star*>(own_bonds())[u32(position)];
                    const SmallCounts found = count_broken(layer, column.word(position, layer), star);
                    u32 carry = full_adder(counts.planes[1], found.twos, full_adder(counts.planes[0], found.ones, 0));
                    carry = full_adder(counts.planes[2], found.fours & ~found.eights, carry);
                    counts.add(carry | found.eights, 3);
                }
                counts.finish([&](int bit, int count) { atomicAdd(column.bit_tallies(0, layer, column.layers) + bit, count); });
            }
        });
    }

    DEVICE void update_energies() const {
        // With two colours, the sites of the second have every link once. With more, all sites have it twice.
        const bool is_counted_twice = DEGREE && column.colours != 2, has_field = !DEGREE && field;
        if (DEGREE) {
            tally_stars(is_counted_twice ? 0 : column.run_starts[column.colour_starts[1]]);
        } else {
            const u32 *const signs = column.own(negative, column.links), *const linked = column.own(column.linked, column.links);
            column.tally_bits(0, column.layers, column.links, [&](int layer, int link) {
                return (column.across(link, layer) ^ signs[link]) & linked[link];
            });
        }
        if (has_field) column.tally_bits(1, column.layers, column.size, [&](int layer, int at) { return column.word(at, layer); });
        column.take_tallies(column.layers, 1 + has_field, [&](int layer, int bit, auto tally) {
            const i64 raised = coupling * (tally(0) >> is_counted_twice) + (has_field ? field * tally(1) : 0);
            column.number(column.energies, layer, bit) = column.own(least_energies, column.bits)[bit] + 2 * raised;
        });
    }
};

#define FIELDS(X) TIMETABLE_FIELDS(X) COLUMN_FIELDS(X) MULTISPIN_FIELDS(X)

ENTRY(ising_multispin) {
    const Column column = {COLUMN_FIELDS(AS_ARGUMENT)};
    run_column(column, Multispin{MULTISPIN_FIELDS(AS_ARGUMENT) column}, THIS_TIMETABLE);
}
