// Swaps and cluster moves in a column, as in backends/reference/exchange.py.
#pragma once
#include "column.cuh"
#include "scan.cuh"
#include "swaps.cuh"

DEVICE void exchange_numbers(i64& one, i64& other) {
    const i64 kept = one;
    one = other, other = kept;
}

// Each sample decides, and the bits move under a mask.
DEVICE void swap_rungs(const Column& column, i64 cycle) {
    const int lowest = cycle & 1, offers = (column.rungs - lowest) / 2, ladders = column.layers / column.rungs;
    const auto rung_of = [&](u32 unit) { return int(lowest + 2 * (unit % offers)); };
    const auto ladder_of = [&](u32 unit) { return int(unit / offers * column.rungs); };
    column.each_sample(ladders * offers, [&](int unit, int bit) {
        const int rung = rung_of(unit), hot = ladder_of(unit) + rung;
        i64 &of_hot = column.number(column.energies, hot, bit), &of_cold = column.number(column.energies, hot + 1, bit);
        const float beta_gap = column.betas_at(rung + 1)[bit] - column.betas_at(rung)[bit];
        if (!(column.running_in(hot) >> bit & 1)) return;
        if (!takes_swap(column.sample_stream(hot - rung, bit), cycle, rung, beta_gap, of_cold - of_hot)) return;
        exchange_numbers(of_hot, of_cold);
        exchange_numbers(column.number(column.end_visits, hot, bit), column.number(column.end_visits, hot + 1, bit));
        ++column.number(column.swaps, hot, bit);
        atomicAdd(column.tallies() + unit, int(1u << bit));
    });
    column.each_masked_position(ladders * offers, [&](int unit, int position, u32 mask) {
        u32* const hot = &column.word(position, ladder_of(unit) + rung_of(unit));
        const u32 differing = (hot[0] ^ hot[1]) & mask;
        hot[0] ^= differing, hot[1] ^= differing;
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
    const int rungs = column.rungs, size = column.size, units = column.layers / 2;
    const auto layer_of = [&](u32 unit) { return int(unit + unit / rungs * rungs); };
    const auto differs = [&](int position, int layer) {
        return column.word(position, layer) ^ column.word(position, layer + rungs);
    };
    u32* const clusters = column.own(column.clusters, size * units);  // [position][unit], empty between moves.
    column.each_sample(units, [&](int unit, int bit) {
        const int layer = layer_of(unit), rung = unit % rungs;
        if (!(column.running_in(layer) >> bit & 1)) return;
        int site = below(column.sample_stream(layer - rung, bit).draw(CLUSTER, cycle, rung).a, size), tried = 0;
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
