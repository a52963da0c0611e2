// The λ-tilted rates as integer weights, operation for operation as in backends/reference/kmc.py.
// Compile with --fmad=false: a multiply and an add may be fused only where the CPU fuses them too.
#pragma once
#include "types.cuh"

// 2 to the x, times 2 to whatever has been added to ROUNDER.
DEVICE float power_of_two(float x, float rounder) {
    const float rounded = x + rounder;
    const float f = x - (rounded - rounder);
    const float fraction = fmaf(fmaf(fmaf(fmaf(f, EXP2_C4, EXP2_C3), f, EXP2_C2), f, EXP2_C1), f, 1.0f);
    return __uint_as_float(__float_as_uint(fraction) + (__float_as_uint(rounded) << 23));
}

// -log2(word / 2^32), as in backends/reference/arithmetic.py.
DEVICE float halvings(u32 word) {
    const u32 bits = __float_as_uint(float(int(word >> 1)));
    const float m = __uint_as_float((bits & 0x7FFFFF) | 0x3F800000);
    const float upper = fmaf(fmaf(fmaf(LOG2_C6, m, LOG2_C5), m, LOG2_C4), m, LOG2_C3);
    const float rest = fmaf(fmaf(fmaf(upper, m, LOG2_C2), m, LOG2_C1), m, LOG2_C0);
    return fmaf(float(int(0x4F000000 - bits)), 0x1p-23f, rest);
}

// The β ΔE / ln 2 below which a word takes a flip in a sweep.
DEVICE float allowance(u32 word, int acceptance) {
    const float drawn = halvings(word);
    if (acceptance == GIBBS) return drawn - halvings(~word);
    return fminf(drawn, fmaf(drawn, 2.0f, acceptance == HESITANT ? -HESITATION : 0.0f));
}

struct Settings {
    int candidates, stay;  // `stay` has all bits set, or none.
    float lam, most_heat_bath, unit, rounder;
};

// What all candidates of a step share. Boltzmann factors are scaled so that the lowest candidate's is `unit`.
struct Rates {
    const Settings& settings;
    int lowest;
    float scaled_beta, here;  // `here` is the factor of the present state.

    DEVICE Rates(const Settings& settings, int lowest, float scaled_beta)
        : settings(settings), lowest(lowest), scaled_beta(scaled_beta), here(growth(lowest)) {}

    // `unit` times 2 to the x.
    DEVICE float exp2(float x) const { return power_of_two(x, settings.rounder); }

    DEVICE float growth(int delta) const { return exp2(fminf(fmaxf(float(delta) * scaled_beta, -STEEP), STEEP)); }

    DEVICE float boltzmann(int delta) const { return exp2(fmaxf(float(lowest - delta) * scaled_beta, FAINTEST)); }

    // This equals `here` as a whole number, and takes fewer instructions.
    DEVICE int boltzmann_stay() const { return int(boltzmann(0)) & settings.stay; }

    DEVICE int heat_bath(int delta) const {
        const bool steep = float(lowest) * scaled_beta <= -STEEP;
        const float numerator = steep ? settings.unit : boltzmann(delta);
        return int(numerator / (numerator + (steep ? growth(delta) : here)) * (settings.unit + here));
    }

    DEVICE int heat_bath_stay() const { return settings.stay ? int(0.5f * (settings.unit + here)) : 0; }

    DEVICE float heat_bath_total(int weights) const { return float(weights) / (settings.unit + here); }

    // Whether a jump's word picks the first term of the rate, which adds up to `total`.
    DEVICE bool takes_heat_bath(u32 word, float total) const {
        return float(word * STIR >> 8) * 0x1p-24f * (total + settings.lam) >= settings.lam;
    }
};

// A jump's word whose product with STIR is below this picks the second term, whatever the total of the first.
// The margin is far above the rounding errors of `takes_heat_bath`.
DEVICE u32 surely_tilted_below(float lam, float most_heat_bath) { return u32(lam / (lam + most_heat_bath) * 0x1.fffep31f); }
