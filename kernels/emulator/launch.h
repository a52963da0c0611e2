// The entry points that Python calls. This comes after the kernel's source, with KERNEL defined as its name.
#pragma once
#include <type_traits>
#include <utility>

#include "cuda.h"

namespace emulator {

// As NumPy names a dtype, with a star for a pointer.
template <class Parameter>
void describe(char*& text) {
    using T = std::remove_pointer_t<Parameter>;
    if (std::is_pointer_v<Parameter>) *text++ = '*';
    *text++ = std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
    *text++ = '0' + sizeof(T), *text++ = ' ';
}

template <class... Parameters>
const char* signature(void (*)(Parameters...)) {
    static thread_local char text[4 * sizeof...(Parameters) + 1];
    char* end = text;
    (describe<Parameters>(end), ...);
    return text;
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

EXPORT const char* parameter_types() { return emulator::signature(KERNEL); }

// `arguments` points to each argument, as for cuLaunchKernel. Returns what went wrong, or null.
EXPORT const char* launch(int blocks, int threads, int shared_bytes, unsigned order_seed, void** arguments) {
    const auto kernel = [](void** given) { emulator::call(KERNEL, given); };
    return emulator::run_grid(kernel, arguments, blocks, threads, shared_bytes, order_seed);
}
