// Counting what a launch would cost on a GPU. backends/gpu/cost.py turns the counts into a time.
#pragma once
#include "machine.h"

static inline u64 later(u64 a, u64 b) { return a > b ? a : b; }

// Adds a value to a list unless it is there, and returns whether it was new.
static inline int add_new(u64* list, int* count, u64 value) {
    for (int index = *count - 1; index >= 0; --index) {
        if (list[index] == value) return 0;
    }
    list[(*count)++] = value;
    return 1;
}

// Shared memory has 32 banks, each of which serves one word a cycle. Returns the latency.
static int count_shared(Machine* machine, const Instruction* at, const u64* addresses, u32 lanes) {
    const int is_update = at->action == ADD || at->action == EXCHANGE;
    u64 words[128];
    int count = 0, of_bank[32] = {0}, passes = 0;
    EACH_LANE(lane, lanes) {
        for (u64 word = addresses[lane] / 4; word * 4 < addresses[lane] + at->width * at->elements; ++word) {
            if (add_new(words, &count, word) || is_update) passes = later(passes, ++of_bank[word % 32]);
        }
    }
    machine->counts->memory_passes += passes;
    machine->counts->bank_conflicts += passes - (count + 31) / 32;
    return machine->launch->shared_latency + 2 * (passes - 1);
}

// Global memory moves in sectors of 32 bytes, and L1 serves one line of four a cycle. Returns the latency.
// A block's share of L1 is taken to be direct-mapped. Stores and atomics always go on to L2.
static int count_global(Machine* machine, const Instruction* at, const u64* addresses, u32 lanes) {
    const Launch* const launch = machine->launch;
    u64 sectors[32], lines[32];
    int sector_count = 0, line_count = 0, misses = 0;
    EACH_LANE(lane, lanes) {
        const u64 sector = addresses[lane] / 32;
        if (!add_new(sectors, &sector_count, sector)) continue;
        add_new(lines, &line_count, sector / 4);
        u64* const cached = machine->cached_sectors + sector % launch->cache_sectors;
        misses += *cached != sector || at->action != LOAD;
        *cached = at->is_atomic ? 0 : sector;
    }
    machine->counts->sectors += sector_count;
    machine->counts->l2_sectors += misses;
    machine->counts->memory_passes += line_count;
    return (misses ? launch->miss_latency : launch->cache_latency) + 2 * (line_count - 1);
}

// Counts one instruction of a warp, and follows the warp's critical path.
// ptxas reorders a basic block to hide latency. So an instruction waits for its operands without holding up the next,
// and the warp waits for all of them at the next branch or barrier. No load is moved above a store.
static inline void count_instruction(Machine* machine, Warp* warp, const Instruction* at, u32 lanes, int latency) {
    Counts* const counts = machine->counts;
    counts->instructions += at->issues;
    counts->lanes += at->issues * __builtin_popcount(lanes);
    counts->alu += at->pipe == ALU ? at->issues : 0;
    counts->multiplier += at->pipe == MULTIPLIER ? at->issues : 0;
    counts->float64 += at->pipe == FLOAT64 ? at->issues : 0;
    counts->memory_passes += at->action == SHUFFLE || at->action == REDUCE;

    u64 issue = later(warp->clock += at->issues, warp->ready[at->guard]);
    for (int operand = at->results; operand < OPERANDS; ++operand) issue = later(issue, warp->ready[at->operands[operand]]);
    if (at->action == LOAD && !at->is_read_only) issue = later(issue, warp->last_store);
    if (at->action == STORE) warp->last_store = later(warp->last_store, issue);
    for (int operand = 0; operand < at->results; ++operand) warp->ready[at->operands[operand]] = issue + latency;
    warp->last_issue = later(warp->last_issue, issue);
    if (at->action >= BRANCH) warp->clock = later(warp->clock, warp->last_issue) + latency;
}
