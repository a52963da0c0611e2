// The λ-tilted rates as integer weights, operation for operation as in backends/reference/kmc.py.
// Compile with --fmad=false: a multiply and an add may be fused only where the CPU fuses them too.
#pragma once
#include "types.cuh"

struct Settings {
    int candidates;
    int stay;  // All bits set, or none.
    float lam, unit, rounder;
};

// What all candidates of a step share. Boltzmann factors are scaled so that the lowest candidate's is `unit`.
struct Rates {
    const Settings& settings;
    int lowest;
    float slope, here;  // `here` is the factor of the present state.
    bool steep;
    float heat_bath_scale, boltzmann_scale;

    DEVICE Rates(const Settings& settings, int lowest, float slope)
        : settings(settings), lowest(lowest), slope(slope), here(growth(lowest)), steep(float(lowest) * slope <= -STEEP) {}

    // `unit` times 2 to the x.
    DEVICE float exp2(float x) const {
        const float rounded = x + settings.rounder;
        const float f = x - (rounded - settings.rounder);
        const float fraction = fmaf(fmaf(fmaf(fmaf(f, EXP2_C4, EXP2_C3), f, EXP2_C2), f, EXP2_C1), f, 1.0f);
        return __uint_as_float(__float_as_uint(fraction) + (__float_as_uint(rounded) << 23));
    }

    DEVICE float growth(int delta) const { return exp2(fminf(fmaxf(float(delta) * slope, -STEEP), STEEP)); }

    DEVICE float boltzmann(int delta) const { return exp2(fmaxf(float(lowest - delta) * slope, FAINTEST)); }

    // Takes the sum of int(boltzmann) over the candidates.
    DEVICE void normalise(int partition) {
        const float total = float(partition + (int(here) & settings.stay));
        const float scale = (settings.unit + here) / fmaf(settings.lam, settings.unit + here, total);
        heat_bath_scale = total * scale;
        boltzmann_scale = settings.lam * scale;
    }

    DEVICE int weight(int delta, float boltzmann) const {
        float numerator = boltzmann, addend = here;
        if (steep) numerator = settings.unit, addend = growth(delta);
        return int(fmaf(numerator / (numerator + addend), heat_bath_scale, boltzmann * boltzmann_scale));
    }

    DEVICE int weight_of_staying() const { return int(fmaf(0.5f, heat_bath_scale, here * boltzmann_scale)); }
};
