// KMC by strides of whole numbers. kinds/constrained/stride_model.py explains the arrays, and
// kinds/constrained/reference.py the moves.
//
// Constants from gpuanneal.kinds.constrained.penalties
// Constants from gpuanneal.kinds.constrained.packing
#include "penalties.cuh"

struct Integers {
    struct Move {
        int delta, broken;
        int first, change, second, other_change;  // The second change is 0 if only one variable moves.
        i64 objective;
    };
    static constexpr u32 PURPOSE = STRIDE, TICK_SHIFT = 0;

    const i64* packed;
    int *cells, *best;
    i64* totals;
    int size, end;
    i64 objective, broken;  // Every thread keeps these.

    DEVICE const i64* array(int place) const { return packed + packed[place]; }
    DEVICE const i64* limits(int row) const { return array(LIMITS_AT) + ROW_FIELDS * row; }
    static DEVICE Words seek(const Words& block, u32) { return block; }
    static DEVICE void next(Words&, u32) {}

    DEVICE i64 excess(int row, i64 added) const {
        const i64 total = totals[size + row] + added;
        return max(max(limits(row)[ROW_LOWER] - total, total - limits(row)[ROW_UPPER]), i64(0));
    }

    DEVICE Move propose(const Words& random, int) const {
        const int first = array(MOVABLE_AT)[below(random.a, packed[MOVABLE])];
        const int value = cells[first], span = array(SPANS_AT)[first];
        // The span's length in bits is a float's exponent. With its second bit cleared, it cannot be rounded up.
        const int bits = (__float_as_uint(float(span & ~(span >> 1))) >> 23) - 126;
        const int least = 1 << ((random.c & 0xFFFF) * bits >> 16) * (random.b >> 1 & 1);
        const int stride = least + (random.b >> 3 & (least - 1));
        const bool rises = value == 0 || (value < span && random.b & 1);
        Move move = {0, 0, first, rises ? min(stride, span - value) : -min(stride, value), first, 0, 0};
        const i64 start = array(COLUMNS_AT)[first], count = array(COLUMNS_AT)[first + 1] - start;
        if (random.b >> 2 & 1 && count) {
            const i64* const ours = array(BY_COLUMN_AT) + 2 * (start + ((random.c >> 16) * count >> 16));
            const i64* const of_row = array(STARTS_AT) + ours[0];
            const i64* const theirs = array(BY_ROW_AT) + 2 * (of_row[0] + below(random.d, of_row[1] - of_row[0]));
            const i64 added = move.change * ours[1], divisor = max(theirs[1], -theirs[1]);
            const i64 amount = i64(double(max(added, -added) + (divisor >> 1)) / double(divisor));
            const i64 other = cells[theirs[0]], wanted = other + ((added > 0) == (theirs[1] > 0) ? -amount : amount);
            move.second = theirs[0];
            if (move.second != first) move.other_change = min(max(wanted, i64(0)), array(SPANS_AT)[move.second]) - other;
        }
        weigh(move);
        return move;
    }

    DEVICE i64 alone(int variable, i64 change) const {
        return change * (totals[variable] + array(SQUARES_AT)[variable] * (2 * i64(cells[variable]) + change));
    }

    // The two columns are merged, so that each row is charged once.
    DEVICE void weigh(Move& move) const {
        move.objective = alone(move.first, move.change) + alone(move.second, move.other_change);
        if (packed[HAS_PRODUCTS]) {
            move.objective += array(PRODUCTS_AT)[move.first * size + move.second] * move.change * move.other_change;
        }
        const i64 *const starts = array(COLUMNS_AT), *const entries = array(BY_COLUMN_AT);
        i64 ours = starts[move.first], theirs = starts[move.second], penalty = 0;
        const i64 our_stop = starts[move.first + 1], their_stop = move.other_change ? starts[move.second + 1] : theirs;
#pragma unroll 1
        while (ours < our_stop || theirs < their_stop) {
            const int our_row = ours < our_stop ? entries[2 * ours] : end;
            const int their_row = theirs < their_stop ? entries[2 * theirs] : end, row = min(our_row, their_row);
            i64 added = 0;
            if (our_row == row) added += move.change * entries[2 * ours++ + 1];
            if (their_row == row) added += move.other_change * entries[2 * theirs++ + 1];
            const i64 before = excess(row, 0), after = excess(row, added), weight = cells[size + row];
            const i64 cost = (after * weight >> limits(row)[ROW_SHIFT]) - (before * weight >> limits(row)[ROW_SHIFT]);
            if (limits(row)[ROW_IS_HARD]) penalty += cost, move.broken += (after > 0) - (before > 0);
            else move.objective += cost * (1 << FINE_BITS);
        }
        move.delta = int(max(min((move.objective >> FINE_BITS) + penalty, i64(MOST_DELTA)), -i64(MOST_DELTA)));
    }

    DEVICE i64 energy() const {
        return (objective >> FINE_BITS) + (min(broken, packed[MOST_COUNTED]) << packed[BARRED_BITS]);
    }

    DEVICE void add(int variable, int change) {
        if (threadIdx.x == 0) cells[variable] += change;
#pragma unroll 1
        for (int other = threadIdx.x; other < size * packed[HAS_PRODUCTS]; other += block_size()) {
            totals[other] += change * array(PRODUCTS_AT)[variable * size + other];
        }
#pragma unroll 1
        for (i64 at = array(COLUMNS_AT)[variable] + threadIdx.x; at < array(COLUMNS_AT)[variable + 1]; at += block_size()) {
            totals[size + array(BY_COLUMN_AT)[2 * at]] += change * array(BY_COLUMN_AT)[2 * at + 1];
        }
    }

    DEVICE i64 apply(const Move& move) {
        add(move.first, move.change);
        if (move.other_change) {
            __syncthreads();
            add(move.second, move.other_change);
        }
        const i64 before = energy();
        objective += move.objective, broken += move.broken;
        return energy() - before;
    }

    DEVICE void adapt() {
#pragma unroll 1
        for (int row = threadIdx.x; row < end - size; row += block_size()) {
            if (!limits(row)[ROW_IS_HARD]) continue;
            cells[size + row] = adapted_weight(cells[size + row], packed[LEAST_WEIGHT], excess(row, 0), broken);
        }
    }

    DEVICE void record() const { block_copy(best, cells, end); }
};

#define FIELDS(X) STEP_FIELDS(X) X(int*, all_cells) X(int*, best_states) X(i64*, totals) \
    X(const i64* __restrict__, packed) X(const i64* __restrict__, packed_starts)

ENTRY(integer_kmc) {
    const u64 row = rows[blockIdx.x];
    packed += packed_starts[slots[row]];
    totals += row * (width + 2);
    const int size = packed[VARIABLES], end = size + packed[ROW_COUNT];
    Integers replica = {
        packed, all_cells + row * width, best_states + row * width, totals, size, end, totals[end], totals[end + 1],
    };
    __syncthreads();
    run_kmc<AdaptingStep>(replica, THIS_LAUNCH);
    if (threadIdx.x == 0) totals[end] = replica.objective, totals[end + 1] = replica.broken;
}
