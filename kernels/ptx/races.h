// Finding races. Two accesses to a byte race if one writes, not both are atomic, and no barrier lies between them.
// A shuffle does not count as a barrier, since CUDA does not promise that it orders memory.
#pragma once
#include "machine.h"

static inline int warp_of(Access access) { return access.thread >= 0 ? access.thread / 32 : -1 - access.thread; }

// Whether an `earlier` access could happen at the same time as one by this thread.
static inline int is_concurrent(const Machine* machine, const Warp* warp, int thread, Access earlier) {
    if (!earlier.time) return 0;
    if (earlier.time < machine->block_began || earlier.thread == READ_ONLY_CACHE) return 1;
    const u32 barrier = warp_of(earlier) == warp->number ? warp->synchronised : machine->block_synchronised;
    return earlier.thread != thread && earlier.time >= barrier;
}

// Several threads may read a byte at once. What is remembered must then conflict with whatever any of them would.
static inline void remember(const Machine* machine, const Warp* warp, Access now, Access* last) {
    if (now.thread != READ_ONLY_CACHE && is_concurrent(machine, warp, now.thread, *last)) {
        if (last->time < machine->block_began || last->thread == READ_ONLY_CACHE) return;
        now.thread = warp_of(*last) == warp->number ? SEVERAL_LANES_OF(warp->number) : SEVERAL_WARPS;
    }
    *last = now;
}

static inline void check_byte(Machine* machine, const Warp* warp, const Instruction* at, int thread, History* history) {
    const Access now = {machine->time, at - machine->code, at->is_read_only ? READ_ONLY_CACHE : thread};
    const int writes = at->action != LOAD;
    if (at->is_shared && at->action != STORE && !history->write.time && !history->atomic.time) {
        fail(machine, UNWRITTEN, at, thread, -1);
    }
    const Access conflicting[] = {history->write, at->is_atomic ? (Access){0} : history->atomic, writes ? history->read : (Access){0}};
    for (int kind = 0; kind < 3; ++kind) {
        const Access earlier = conflicting[kind];
        if (at->is_read_only ? earlier.time : is_concurrent(machine, warp, thread, earlier)) {
            fail(machine, RACE, at, thread, earlier.place);
        }
    }
    remember(machine, warp, now, at->is_atomic ? &history->atomic : writes ? &history->write : &history->read);
}
