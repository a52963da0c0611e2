// Runs a thread block as fibers, which yield at barriers and warp operations.
//
// A warp runs as far as it can before the next one starts, and so does each lane within it. With a
// seed, both orders are shuffled at every turn. So code that lacks a barrier gives a different answer.
#pragma once
#include <algorithm>
#include <numeric>
#include <vector>

#include "fiber.h"
#include "runtime.h"

namespace emulator {

struct Thread {
    Fiber fiber;
    Wait wait;
    int line, exchanges;
};

struct Block {
    Fiber scheduler;
    std::vector<Thread> threads;
    std::vector<int> mail[2];  // Two in turn, since one lane may post again before another has read.
    void (*kernel)(void**);
    void** arguments;
    unsigned long long random;
    bool shuffled;
};
static thread_local Block* block;

void wait(Wait reason, int line) {
    Thread& self = block->threads[threadIdx.x];
    self.wait = reason, self.line = line;
    self.fiber.switch_to(block->scheduler);
}

const int* exchange_in_warp(unsigned mask, int value, int line) {
    const unsigned index = threadIdx.x;
    int* mail = block->mail[block->threads[index].exchanges++ & 1].data();
    mail[index] = value;
    wait(mask == ~0u ? IN_WARP : PARTIAL_WARP, line);
    return mail + (index & ~31u);
}

inline void thread_main() {
    Fiber::arrive();
    block->kernel(block->arguments);
    wait(RETURNED, 0);
}

inline bool together(const Thread* first, int count) {
    return std::all_of(first, first + count, [&](auto& other) { return other.wait == first->wait && other.line == first->line; });
}

inline void reorder(std::vector<int>& order) {
    if (!block->shuffled) return;
    for (std::size_t left = order.size(); left > 1; --left) {
        block->random = block->random * 6364136223846793005ull + 1;
        std::swap(order[left - 1], order[(block->random >> 32) * left >> 32]);
    }
}

// Returns what went wrong, or null.
inline const char* run_block() {
    std::vector<Thread>& threads = block->threads;
    std::vector<int> warps(threads.size() / 32), lanes(32);
    std::iota(warps.begin(), warps.end(), 0);
    std::iota(lanes.begin(), lanes.end(), 0);
    for (Thread& thread : threads) thread.fiber.reset(thread_main), thread.exchanges = 0;
    do {
        reorder(warps);
        for (int warp : warps) {
            Thread* first = &threads[32 * warp];
            do {
                reorder(lanes);
                for (int lane : lanes) {
                    threadIdx.x = 32 * warp + lane;
                    block->scheduler.switch_to(first[lane].fiber);
                }
                if (!together(first, 32)) return "the lanes of a warp wait at different places";
                if (first->wait == PARTIAL_WARP) return "a warp operation names only some lanes";
            } while (first->wait == IN_WARP);
        }
        if (!together(threads.data(), threads.size())) return "the warps of a block wait at different barriers";
    } while (threads[0].wait != RETURNED);
    return nullptr;
}

}  // namespace emulator
