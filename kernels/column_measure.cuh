// One measurement of every sample in a column.
#pragma once
#include "column.cuh"
#include "measurement.cuh"

// The kinds of tally. Each cosine and each sine has its own after these.
enum { DOWN_A, DOWN_B, DIFFERING, BROKEN, FIRST_WAVE };

// A unit is one measured place of a pair.
DEVICE void measure_samples(const Column& column) {
    int own_place = 0;  // With BY_RUNG, that of the block's rung, if it is measured.
    while (BY_RUNG && column.measured[own_place] != column.own_rung) {
        if (++own_place == column.places) return;
    }
    const int places = BY_RUNG ? 1 : column.places, apart = BY_RUNG ? 1 : column.set_size;
    const int units = column.layers / (2 * apart) * places;
    const auto layer_of = [&](u32 unit) { return int(unit / places * 2 * apart + (BY_RUNG ? 0 : column.measured[unit % places])); };
    const auto differs = [&](int position, int layer) {
        return column.word(position, layer) ^ column.word(position, layer + apart);
    };
    const u32* const linked = column.own(column.linked, column.links);
    column.tally_bits(DOWN_A, units, column.size, [&](int unit, int at) { return column.word(at, layer_of(unit)); });
    column.tally_bits(DOWN_B, units, column.size, [&](int unit, int at) { return column.word(at, layer_of(unit) + apart); });
    column.tally_bits(DIFFERING, units, column.size, [&](int unit, int at) { return differs(at, layer_of(unit)); });
    column.tally_bits(BROKEN, units, column.links, [&](int unit, int link) {
        const int layer = layer_of(unit);
        return (column.across(link, layer) ^ column.across(link, layer + apart)) & linked[link];
    });
    share_out(column.wave_starts[column.wave_count] * units, [&](u32 task) {
        const int unit = task % units, of_class = task / units, layer = layer_of(unit);
        int wave = 0;
        while (column.wave_starts[wave + 1] <= of_class) ++wave;
        int* const cosines = column.bit_tallies(FIRST_WAVE + 2 * wave, unit, units);
        int* const sines = column.bit_tallies(FIRST_WAVE + 2 * wave + 1, unit, units);
        const int cosine = column.wave_values[2 * of_class], sine = column.wave_values[2 * of_class + 1];
        count_bits(column.class_starts[of_class], column.class_starts[of_class + 1], 1,
                   [&](int member) { return differs(column.members[member], layer); },
                   [&](int bit, int found) {
                       atomicAdd(cosines + bit, found * cosine);
                       atomicAdd(sines + bit, found * sine);
                   });
    });
    column.take_tallies(units, FIRST_WAVE + 2 * column.wave_count, [&](int unit, int bit, auto tally) {
        const int layer = layer_of(unit);
        if (!(column.running_in(layer) >> bit & 1)) return;
        Measurement found = {tally(DOWN_A), tally(DOWN_B), tally(DIFFERING), tally(BROKEN), 0};
#pragma unroll 1
        for (int wave = 0; wave < 2 * column.wave_count; ++wave) {
            const double amplitude = tally(FIRST_WAVE + wave);
            found.power += amplitude * amplitude;
        }
        const u32 pair = u32(column.own(column.first_rows, column.bits)[bit] + column.in_column(layer)) / (2 * column.set_size);
        const u64 row = u64(pair) * column.places + own_place + u32(unit) % places;
        found.add_to(column.sums + row * SUMS, column.histogram + row * column.bins, column.bins, column.size,
                     column.number(column.energies, layer, bit), column.number(column.energies, layer + apart, bit));
    });
}
