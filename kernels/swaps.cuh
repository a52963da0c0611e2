// The swaps of replica exchange, as in backends/reference/exchange.py.
#pragma once
#include "philox.cuh"
#include "rates.cuh"

// Whether a rung swaps with the next. The gaps are from this rung to that one.
DEVICE bool takes_swap(const Stream& stream, i64 cycle, int rung, float beta_gap, i64 energy_gap) {
    const float exponent = beta_gap * float(energy_gap);
    const int chance = int(power_of_two(fmaxf(fminf(exponent, 0.0f), FAINTEST), CHANCE_ROUNDER));
    return int(stream.draw(EXCHANGE, cycle, rung).a >> 2) < chance;
}

DEVICE void note_hot_end(i64& visits) { visits |= 1; }
DEVICE void note_cold_end(i64& visits) { visits += visits & 1; }
DEVICE void note_end_visits(i64& hottest, i64& coldest) { note_hot_end(hottest), note_cold_end(coldest); }

// A ladder whose rows keep their states, and exchange their rungs. The first three arrays start at its first rung.
struct Ladder {
    const float* scaled_betas;
    int* row_at;
    i64* swaps;
    int* rungs;
    const i64* energies;

    DEVICE void offer_swap(const Stream& stream, i64 cycle, int rung) const {
        const int hot = row_at[rung], cold = row_at[rung + 1];
        if (takes_swap(stream, cycle, rung, scaled_betas[rung + 1] - scaled_betas[rung], energies[cold] - energies[hot])) {
            row_at[rung] = cold, row_at[rung + 1] = hot;
            rungs[cold] = rung, rungs[hot] = rung + 1;
            ++swaps[rung];
        }
    }
};
