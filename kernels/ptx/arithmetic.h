// What the expressions in backends/gpu/ptx/forms.py are made of.
#pragma once
#include "machine.h"

static inline u32 flushed(u32 bits, int flushes) { return flushes && !(bits & 0x7F800000) ? bits & 0x80000000 : bits; }

static inline f32 read_f32(u64 bits, int flushes) { return (union { u32 bits; f32 value; }){flushed(bits, flushes)}.value; }
static inline f64 read_f64(u64 bits, int flushes) { return (union { u64 bits; f64 value; }){bits}.value; }
static inline u64 written_f32(f32 value, int flushes) { return flushed((union { f32 value; u32 bits; }){value}.bits, flushes); }
static inline u64 written_f64(f64 value, int flushes) { return (union { f64 value; u64 bits; }){value}.bits; }

// Of two zeros, the negative one is the smaller. A NaN loses to any number.
static inline f64 smaller(f64 a, f64 b) { return a == b ? (signbit(a) ? a : b) : fmin(a, b); }
static inline f64 larger(f64 a, f64 b) { return a == b ? (signbit(a) ? b : a) : fmax(a, b); }

// A whole float as an integer, which saturates. `beyond` is one more than `most`.
static inline u64 saturated(f64 value, s64 least, u64 most, f64 beyond) {
    if (isnan(value)) return 0;
    return value <= least ? (u64)least : value >= beyond ? most : value < 0 ? (u64)(s64)value : (u64)value;
}

static inline u64 low_bits(u32 count) { return count < 64 ? ((u64)1 << count) - 1 : ~(u64)0; }

// The field of `length` bits from `start`, in a value of `width` bits. What lies beyond either is filled with its sign.
static inline u64 extracted(u64 value, u32 start, u32 length, u32 width, int is_signed) {
    if (!length) return 0;
    const u32 stop = start + length < width ? start + length : width;
    const u64 kept = start < stop ? low_bits(stop - start) : 0;
    return (kept ? value >> start & kept : 0) | (is_signed && value >> (stop - 1) & 1 ? ~kept : 0);
}

static inline u64 inserted(u64 field, u64 value, u32 start, u32 length) {
    if (start >= 64) return value;
    const u64 mask = low_bits(length) << start;
    return (value & ~mask) | (field << start & mask);
}

// Each hexadecimal digit of `selectors` picks one of eight bytes. With its high bit set, it picks that byte's sign.
static inline u32 permuted(u64 bytes, u32 selectors) {
    u32 result = 0;
    for (int place = 0; place < 4; ++place) {
        const u32 selector = selectors >> 4 * place, byte = bytes >> 8 * (selector & 7) & 255;
        result |= (selector & 8 ? byte / 128 * 255 : byte) << 8 * place;
    }
    return result;
}

typedef void Form(Register* registers, const Instruction* at, u32 lanes);

// Defines a function that sets the first operand to an expression of the others, which are a, b, c and d.
#define FORM(name, declarations, expression)                             \
    static void name(Register* registers, const Instruction* at, u32 lanes) { \
        const int flushes = at->flushes;                                 \
        u64* const result = registers[at->operands[0]];                  \
        const u64 *const A = registers[at->operands[1]], *const B = registers[at->operands[2]]; \
        const u64 *const C = registers[at->operands[3]], *const D = registers[at->operands[4]]; \
        EACH_LANE(lane, lanes) {                                         \
            declarations result[lane] = expression;                      \
        }                                                                \
    }
