// A block's column of a grouped step: a word for each spin of each layer, with a bit for each sample.
// kinds/spins/steps/grouped/ explains the layout and the tables.
//
// Neighbouring threads take the same sites in different layers. So they read the same couplings, and consecutive
// words of the spins.
//
// With BY_RUNG, a block has only one rung of each of a column's ladders, for columns that are too large for shared memory.
// Its layers are then those ladders, and swaps take a launch of their own.
#pragma once
#ifndef BY_RUNG
#define BY_RUNG 0
#endif
#include "bit_counts.cuh"
#include "philox.cuh"
#include "timetable.cuh"

// `layers` are those of a block. `rungs` is 1 where there are no swaps. `tally_count` is the length of a block's tallies.
#define COLUMN_FIELDS(X)                                                                                               \
    X(int, size) X(int, layers) X(int, bits) X(int, links) X(int, colours) X(int, stages) X(int, rungs)                \
    X(int, set_size) X(int, houdayer) X(u32, key0) X(u32, key1) X(int, tally_count) X(int*, spilled_tallies)           \
    X(u32*, clusters) X(u32*, spins) X(u32*, best_spins) X(const u32*, running) X(i64*, energies)                      \
    X(i64*, best_energies) X(i64*, swaps) X(i64*, end_visits) X(const int*, groups) X(const int*, replicas)            \
    X(const int*, problems) X(const int*, first_rows) X(const float*, scaled_betas) X(const u32*, linked)              \
    X(const int*, positions) X(const int*, starts) X(const int*, later_starts) X(const int*, neighbours)               \
    X(const int*, entry_links) X(const int*, ends) X(const int*, run_starts) X(const int*, colour_starts)              \
    X(int, places) X(const int*, measured) X(int, wave_count) X(const int*, wave_starts) X(const int*, class_starts)   \
    X(const int*, members) X(const int*, wave_values) X(int, bins) X(double*, sums) X(u32*, histogram)                \
    X(int, phase) X(const int*, draw_places)

struct Column {
    COLUMN_FIELDS(AS_MEMBER)

    const int index = BY_RUNG ? blockIdx.x / rungs : blockIdx.x;  // Of the column.
    const int own_rung = BY_RUNG ? blockIdx.x % rungs : 0;

    // A block's layer as one of its column's, and how many of those there are.
    DEVICE int in_column(int layer) const { return BY_RUNG ? layer * rungs + own_rung : layer; }
    DEVICE int column_layers() const { return BY_RUNG ? layers * rungs : layers; }

    // This column's part of an array that has `length` elements for each.
    template <class T>
    DEVICE T* own(T* array, u64 length) const { return array + index * length; }

    // The same for an array with a number for each bit of each layer. The next rung's is `bits` further on.
    template <class T>
    DEVICE T& number(T* array, int layer, int bit) const {
        return own(array, column_layers() * bits)[in_column(layer) * bits + bit];
    }

    // A word of `spins` or `best_spins` in global memory. With BY_RUNG, the next rung's is `size` further on.
    DEVICE u32& stored(u32* array, int position, int layer) const {
        return own(array, size * column_layers())[BY_RUNG ? in_column(layer) * size + position : position * layers + layer];
    }

    DEVICE u32& word(int position, int layer) const {
        return IN_SHARED ? reinterpret_cast<u32*>(shared_memory)[position * layers + layer] : stored(spins, position, layer);
    }

    // Sums that threads add to together. Whoever reads one takes it, which leaves it zero.
    DEVICE int* tallies() const { return IN_SHARED ? shared_memory + size * layers : own(spilled_tallies, tally_count); }

    DEVICE int take_tally(int index) const {
        const int value = tallies()[index];
        tallies()[index] = 0;
        return value;
    }

    // A tally for each bit, for each unit of each kind. A spare one after those spreads the units over the banks.
    DEVICE int* bit_tallies(int kind, int unit, int units) const { return tallies() + (kind * units + unit) * 33; }

    // The bits in which the two ends of a link differ.
    DEVICE u32 across(int link, int layer) const {
        const u64 both = reinterpret_cast<const u64*>(ends)[u32(link)];
        return word(u32(both), layer) ^ word(both >> 32, layer);
    }

    DEVICE u32 running_in(int layer) const { return own(running, column_layers())[in_column(layer)]; }
    DEVICE const float* betas_at(int stage) const { return own(scaled_betas, stages * bits) + stage * bits; }

    // The random numbers of one sample's ladder, which has its `rung` in a `layer`.
    DEVICE Stream ladder_stream(int layer, int rung, int bit) const {
        return {key0, key1, u32(own(problems, bits)[bit]), u32(replicas[index] + in_column(layer) - rung)};
    }

    DEVICE Stream group_stream(int layer) const {
        return {key0, key1, u32(groups[index]), u32(replicas[index] + in_column(layer))};
    }

    // Calls work(run, part) for each of some `parts` of each run of sites, a colour at a time.
    template <class Work>
    DEVICE void each_run(u32 parts, Work work) const {
#pragma unroll 1
        for (int colour = 0; colour < colours; ++colour) {
            const int first_run = colour_starts[colour];
            share_out((colour_starts[colour + 1] - first_run) * parts, [&](u32 task) { work(int(first_run + task / parts), task % parts); });
        }
    }

    // Calls work(position, layer) for each word of the block.
    template <class Work>
    DEVICE void each_word(Work work) const {
        share_in_parts(layers, [&](int layer, int part, int parts) {
#pragma unroll 4
            for (int position = part; position < size; position += parts) work(position, layer);
        });
    }

    DEVICE void load() const {
        if (!IN_SHARED) return;
        each_word([&](int position, int layer) { word(position, layer) = stored(spins, position, layer); });
        share_out(tally_count, [&](int at) { tallies()[at] = 0; });
    }

    DEVICE void store() const {
        if (IN_SHARED) each_word([&](int position, int layer) { stored(spins, position, layer) = word(position, layer); });
    }

    // Calls work(unit, bit) for each sample of `units` units.
    template <class Work>
    DEVICE void each_sample(int units, Work work) const {
        share_out(units * bits, [&](u32 task) { work(int(task % units), int(task / units)); });
    }

    // Calls work(unit, position, mask) where a unit's tally, as a mask, is not empty. Then takes the tallies.
    template <class Work>
    DEVICE void each_masked_position(int units, Work work) const {
        share_in_parts(units, [&](int unit, int part, int parts) {
            const u32 mask = tallies()[unit];
#pragma unroll 1
            for (int position = mask ? part : size; position < size; position += parts) work(unit, position, mask);
        });
        share_out(units, [&](int unit) { take_tally(unit); });
    }

    // Adds to the tallies of a kind how many of the words counted(unit, 0 to count - 1) have each bit.
    template <class Counted>
    DEVICE void tally_bits(int kind, int units, int count, Counted counted) const {
        share_in_parts(units, [&](int unit, int part, int parts) {
            int* const tally = bit_tallies(kind, unit, units);
            count_bits(part, count, parts, [&](int index) { return counted(unit, index); },
                       [&](int bit, int found) { atomicAdd(tally + bit, found); });
        });
    }

    // Calls work(unit, bit, tally of a kind) for each sample, and then takes the tallies.
    template <class Work>
    DEVICE void take_tallies(int units, int kinds, Work work) const {
        each_sample(units, [&](int unit, int bit) {
            work(unit, bit, [&](int kind) { return bit_tallies(kind, unit, units)[bit]; });
        });
        share_out(33 * kinds * units, [&](int index) { take_tally(index); });
    }

    DEVICE void record() const {
        each_sample(layers, [&](int layer, int bit) {
            const i64 energy = number(energies, layer, bit);
            if (!(running_in(layer) >> bit & 1) || energy >= number(best_energies, layer, bit)) return;
            number(best_energies, layer, bit) = energy;
            atomicAdd(tallies() + layer, int(1u << bit));
        });
        each_masked_position(layers, [&](int layer, int position, u32 mask) {
            u32& kept = stored(best_spins, position, layer);
            kept ^= (kept ^ word(position, layer)) & mask;
        });
    }
};
