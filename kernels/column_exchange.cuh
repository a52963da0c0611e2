// Swaps and cluster moves in a column, as in backends/reference/exchange.py.
#pragma once
#include "column.cuh"
#include "scan.cuh"
#include "swaps.cuh"

DEVICE void exchange_numbers(i64& one, i64& other) {
    const i64 kept = one;
    one = other, other = kept;
}

// Offers one sample a swap between the `rung` in a `layer` and the next. If that is taken, it exchanges all but the spins.
DEVICE bool swaps_numbers(const Column& column, i64 cycle, int layer, int rung, int bit) {
    i64 *const energies = &column.number(column.energies, layer, bit), *const visits = &column.number(column.end_visits, layer, bit);
    const float beta_gap = column.betas_at(rung + 1)[bit] - column.betas_at(rung)[bit];
    if (!(column.running_in(layer) >> bit & 1)) return false;
    if (!takes_swap(column.ladder_stream(layer, rung, bit), cycle, rung, beta_gap, energies[column.bits] - energies[0])) return false;
    exchange_numbers(energies[0], energies[column.bits]);
    exchange_numbers(visits[0], visits[column.bits]);
    ++column.number(column.swaps, layer, bit);
    return true;
}

DEVICE void exchange_bits(u32& one, u32& other, u32 mask) {
    const u32 differing = (one ^ other) & mask;
    one ^= differing, other ^= differing;
}

// With BY_RUNG, the block of the hotter rung of each offer makes the swap, in global memory.
DEVICE void swap_with_next_rung(const Column& column, i64 cycle) {
    const int rung = column.own_rung, last = column.rungs - 1;
    const bool is_hotter = !((rung ^ cycle) & 1), offers = is_hotter && rung < last;
    if (!is_hotter && rung > 0) return;
    share_out(column.layers, [&](int layer) { column.tallies()[layer] = 0; });
    column.each_sample(column.layers, [&](int layer, int bit) {
        if (offers && swaps_numbers(column, cycle, layer, rung, bit)) atomicAdd(column.tallies() + layer, int(1u << bit));
        if (!(column.running_in(layer) >> bit & 1)) return;
        i64* const visits = &column.number(column.end_visits, layer, bit);
        if (rung == 0) note_hot_end(visits[0]);
        if (rung + offers == last) note_cold_end(visits[offers * column.bits]);
    });
    if (!offers) return;
    column.each_word([&](int position, int layer) {
        u32* const hot = &column.stored(column.spins, position, layer);
        exchange_bits(hot[0], hot[column.size], column.tallies()[layer]);
    });
}

// Each sample decides, and the bits move under a mask.
DEVICE void swap_rungs(const Column& column, i64 cycle) {
    const int lowest = cycle & 1, offers = (column.rungs - lowest) / 2, ladders = column.layers / column.rungs;
    const auto rung_of = [&](u32 unit) { return int(lowest + 2 * (unit % offers)); };
    const auto ladder_of = [&](u32 unit) { return int(unit / offers * column.rungs); };
    column.each_sample(ladders * offers, [&](int unit, int bit) {
        const int rung = rung_of(unit);
        if (swaps_numbers(column, cycle, ladder_of(unit) + rung, rung, bit)) atomicAdd(column.tallies() + unit, int(1u << bit));
    });
    column.each_masked_position(ladders * offers, [&](int unit, int position, u32 mask) {
        u32* const hot = &column.word(position, ladder_of(unit) + rung_of(unit));
        exchange_bits(hot[0], hot[1], mask);
    });
    column.each_sample(ladders, [&](int ladder, int bit) {
        const int hottest = ladder * column.rungs;
        if (!(column.running_in(hottest) >> bit & 1)) return;
        note_end_visits(column.number(column.end_visits, hottest, bit),
                        column.number(column.end_visits, hottest + column.rungs - 1, bit));
    });
}

// Houdayer's move at every rung of every pair. The clusters of all samples grow at once, a colour at a time.
DEVICE void move_clusters(const Column& column, i64 cycle) {
    const int rungs = BY_RUNG ? 1 : column.rungs, size = column.size, units = column.layers / 2;
    const auto layer_of = [&](u32 unit) { return int(unit + unit / rungs * rungs); };
    const auto differs = [&](int position, int layer) {
        return column.word(position, layer) ^ column.word(position, layer + rungs);
    };
    u32* const clusters = column.clusters + u64(blockIdx.x) * size * units;  // [position][unit], empty between moves.
    column.each_sample(units, [&](int unit, int bit) {
        const int layer = layer_of(unit), rung = column.own_rung + unit % rungs;
        if (!(column.running_in(layer) >> bit & 1)) return;
        int site = below(column.ladder_stream(layer, rung, bit).draw(CLUSTER, cycle, rung).a, size), tried = 0;
        for (; tried < size && !(differs(column.positions[site], layer) >> bit & 1); ++tried) site = (site + 1) % size;
        if (tried < size) atomicAdd(clusters + column.positions[site] * units + unit, 1u << bit);
    });
    const u32* const linked = column.own(column.linked, column.links);
    for (int grew = 1; grew; grew = block_sum(grew)) {
        grew = 0;
#pragma unroll 1
        for (int colour = 0; colour < column.colours; ++colour) {
            const int start = column.run_starts[column.colour_starts[colour]];
            const int stop = column.run_starts[column.colour_starts[colour + 1]];
            share_out((stop - start) * units, [&](u32 task) {
                const int unit = task % units, position = start + task / units;
                u32 near = 0;
#pragma unroll 1
                for (int entry = column.starts[position]; entry < column.starts[position + 1]; ++entry) {
                    near |= clusters[column.neighbours[entry] * units + unit] & linked[column.entry_links[entry]];
                }
                const u32 joining = near & differs(position, layer_of(unit)) & ~clusters[position * units + unit];
                if (joining) clusters[position * units + unit] |= joining, grew = 1;
            });
        }
    }
    share_out(size * units, [&](u32 task) {
        u32* const word = &column.word(task / units, layer_of(task % units));
        word[0] ^= clusters[task], word[rungs] ^= clusters[task];
        clusters[task] = 0;
    });
}
