// Coroutines with stacks of their own.
#pragma once
#include <cstddef>
#include <cstdint>
#include <memory>

#if defined(__has_feature) && !defined(__SANITIZE_ADDRESS__)
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

// ucontext makes a system call at every switch, so it is only the fallback.
#if defined(__x86_64__) && defined(__linux__) && !defined(PORTABLE_FIBERS)
#define DIRECT_SWITCH
extern "C" __attribute__((visibility("hidden"))) void switch_stack(void** save, void* resume);
asm(R"(
    .pushsection .text
switch_stack:
    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
    pop %rax
    jmp *%rax
    .popsection
)");
#else
#include <ucontext.h>
#endif

namespace emulator {

class Fiber {
public:
    // The next switch to this fiber calls `entry`, which must call `arrive` first and never return.
    void reset(void (*entry)()) {
        if (!stack_) stack_.reset(new char[STACK_BYTES]);
        bottom_ = stack_.get(), size_ = STACK_BYTES;
        ASAN_UNPOISON_MEMORY_REGION(bottom_, size_);
#ifdef DIRECT_SWITCH
        // Six registers, then the entry point, and the stack as a call would leave it.
        void** top = reinterpret_cast<void**>(reinterpret_cast<std::uintptr_t>(stack_.get() + STACK_BYTES) & ~15ull);
        top[-1] = nullptr, top[-2] = reinterpret_cast<void*>(entry), saved_ = top - 8;
#else
        getcontext(&context_);
        context_.uc_stack.ss_sp = stack_.get(), context_.uc_stack.ss_size = STACK_BYTES;
        makecontext(&context_, entry, 0);
#endif
    }

    // Suspends this fiber, which must be the running one.
    void switch_to(Fiber& other) {
#ifdef __SANITIZE_ADDRESS__
        leaving_ = this;
        __sanitizer_start_switch_fiber(nullptr, other.bottom_, other.size_);
#endif
#ifdef DIRECT_SWITCH
        switch_stack(&saved_, other.saved_);
#else
        swapcontext(&context_, &other.context_);
#endif
        arrive();
    }

    static void arrive() {
#ifdef __SANITIZE_ADDRESS__
        __sanitizer_finish_switch_fiber(nullptr, &leaving_->bottom_, &leaving_->size_);
#endif
    }

private:
    // Not a power of two, or the tops of all stacks would fall in the same cache sets.
    static constexpr std::size_t STACK_BYTES = 64 * 1024 + 448;
    static inline thread_local Fiber* leaving_;
    std::unique_ptr<char[]> stack_;
    const void* bottom_ = nullptr;
    std::size_t size_ = 0;
#ifdef DIRECT_SWITCH
    void* saved_ = nullptr;
#else
    ucontext_t context_;
#endif
};

}  // namespace emulator
