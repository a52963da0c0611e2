// The entry points that Python calls. This comes after the kernel's source, with KERNEL defined as its name.
#pragma once
#include <string>
#include <type_traits>
#include <utility>

#include "cuda.h"

alignas(16) thread_local int shared_memory[SHARED_LIMIT / sizeof(int) + 64];

namespace emulator {

// As NumPy names a dtype, with a star for a pointer.
template <class T>
std::string type_code() {
    if constexpr (std::is_pointer_v<T>) {
        return "*" + type_code<std::remove_pointer_t<T>>();
    } else {
        return (std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u") + std::to_string(sizeof(T)) + " ";
    }
}

template <class... Parameters>
std::string signature(void (*)(Parameters...)) {
    return (type_code<Parameters>() + ...);
}

template <class... Parameters, std::size_t... I>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<Parameters*>(arguments[I])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT const char* parameter_types() {
    static const std::string types = emulator::signature(KERNEL);
    return types.c_str();
}

// `arguments` points to each argument, as for cuLaunchKernel. Returns what went wrong, or null.
EXPORT const char* launch(int blocks, int threads, int shared_bytes, unsigned order_seed, void** arguments) {
    if (blocks < 1 || threads < 32 || threads > MAX_BLOCK || threads % 32) return "the grid or the block has a bad size";
    if (shared_bytes > SHARED_LIMIT) return "the launch asks for too much shared memory";
    emulator::Block block;
    block.threads.resize(threads);
    for (auto& mail : block.mail) mail.resize(threads);
    block.kernel = [=] { emulator::call(KERNEL, arguments); };
    block.random = order_seed, block.shuffled = order_seed != 0;
    emulator::block = &block, blockDim.x = threads;

    // A block finds rubbish in shared memory, and must leave what lies beyond its share as it was.
    constexpr char RUBBISH = 0x01;
    char *const start = reinterpret_cast<char*>(shared_memory), *const end = start + sizeof shared_memory;
    std::fill(start, end, RUBBISH);
    ASAN_POISON_MEMORY_REGION(start + shared_bytes, sizeof shared_memory - shared_bytes);
    const char* error = nullptr;
    for (int index = 0; index < blocks && !error; ++index) {
        std::fill(start, start + shared_bytes, RUBBISH);
        blockIdx.x = index;
        error = emulator::run_block();
    }
    ASAN_UNPOISON_MEMORY_REGION(start, sizeof shared_memory);
    const bool untouched = std::all_of(start + shared_bytes, end, [](char byte) { return byte == RUBBISH; });
    return error || untouched ? error : "a block wrote beyond its shared memory";
}
