// The λ-tilted rates as integer weights, operation for operation as in backends/reference/kmc.py.
// Compile with no fused multiply-add: it would round differently from the CPU.
#pragma once
#include "types.cuh"

struct Settings {
    int candidates, stay;
    float tilt, unit;
};

DEVICE float power_of_two(float x) {
    const float rounded = x + ROUNDER;
    const float f = x - (rounded - ROUNDER);
    const float fraction = 1.0f + f * (EXP2_C1 + f * (EXP2_C2 + f * (EXP2_C3 + f * EXP2_C4)));
    return __uint_as_float(__float_as_uint(fraction) + (__float_as_uint(rounded) << 23));
}

// What all candidates of a step share. Boltzmann factors are relative to the lowest candidate.
struct Rates {
    int lowest;
    float slope, here;  // `here` is the factor of the present state.
    bool steep;
    float heat_bath_scale, boltzmann_scale;

    DEVICE Rates(int lowest, float slope)
        : lowest(lowest), slope(slope), here(growth(lowest)), steep(float(lowest) * slope <= -STEEP) {}

    DEVICE float growth(int delta) const { return power_of_two(fminf(fmaxf(float(delta) * slope, -STEEP), STEEP)); }

    DEVICE float boltzmann(int delta) const { return power_of_two(fmaxf(float(lowest - delta) * slope, FAINTEST)); }

    // Takes the sum of int(boltzmann * unit) over the candidates.
    DEVICE void normalise(int partition, const Settings& settings) {
        const float total = float(partition + (settings.stay ? int(here * settings.unit) : 0));
        const float scale = settings.unit * (1.0f + here) / (total + settings.tilt * (1.0f + here));
        heat_bath_scale = total * scale;
        boltzmann_scale = settings.tilt * scale;
    }

    DEVICE int weight(int delta, float boltzmann) const {
        float numerator = boltzmann, addend = here;
        if (steep) numerator = 1.0f, addend = growth(delta);
        return int(numerator / (numerator + addend) * heat_bath_scale + boltzmann * boltzmann_scale);
    }

    DEVICE int weight_of_staying() const { return int(0.5f * heat_bath_scale + here * boltzmann_scale); }
};
