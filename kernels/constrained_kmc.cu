// KMC on a model with constraints. kinds/constrained/choice_model.py explains the packed arrays and the cells, and
// kinds/constrained/reference.py the moves.
//
// Constants from gpuanneal.kinds.constrained.penalties
// Constants from gpuanneal.kinds.constrained.packing
// Constants from gpuanneal.kinds.constrained.choices
#include "penalties.cuh"

struct Constrained {
    // New values for two choices, which are the same if only one changes. Any bit can be the null bit.
    struct Move {
        int delta, objective, short_rows, long_rows;
        int first, first_value, second, second_value;
        int cleared, set, also_cleared, also_set;
    };
    static constexpr u32 PURPOSE = CHOICE, TICK_SHIFT = 2;

    const int* packed;
    int *cells, *best;
    int choice_count, null, row_count;
    int broken_short, broken_long;  // Every thread keeps these.

    DEVICE const int* array(int place) const { return packed + packed[place]; }
    DEVICE int* weights() const { return cells + choice_count; }
    DEVICE int* fields(int form) const { return weights() + 1 + row_count + (form == CONFLICTS_AT) * (null + 1); }
    DEVICE int* rivals() const { return fields(CONFLICTS_AT) + null + 1; }
    DEVICE int* sums() const { return rivals() + packed[EJECTS] * (null + 1); }
    DEVICE int about(int choice, int field) const { return array(CHOICES_AT)[CHOICE_FIELDS * choice + field]; }
    DEVICE int member(int choice, int value) const { return array(MEMBERS_AT)[about(choice, CHOICE_START) + value]; }

    static DEVICE Words seek(const Words& block, u32 step) {
        return {block.at(step), block.at(step + 1), block.at(step + 2), block.d};
    }

    static DEVICE void next(Words& words, u32) { words = {words.b, words.c, words.d}; }

    DEVICE int partner(int choice, u32 row_word, u32 word) const {
        const int *own = array(ROWS_AT + 1) + member(choice, 1), start = own[0], count = own[1] - start;
        if (!count) return choice;
        const int* of_row = array(ROWS_AT + 3) + array(ROWS_AT + 2)[2 * (start + below(row_word, count))];
        return of_row[0] == of_row[1] ? choice : array(ROWS_AT + 4)[of_row[0] + below(word, of_row[1] - of_row[0])];
    }

    DEVICE Move propose(const Words& random, int) const {
        const u32 second_word = random.a * STIR, third_word = second_word * STIR;
        const int choice = below(random.a, choice_count), family = about(choice, FAMILY_SIZE), value = cells[choice];
        int other = choice;
        if (choice < packed[PERMUTED] || (family > 1 && third_word >> 31)) {
            other = about(choice, FAMILY_START) + below(second_word, family - 1);
            other += other >= choice;
        } else if (family == 0 && third_word >> 31) {
            other = partner(choice, second_word, 2 * third_word);
        }
        if (family == 0 && value == 0 && packed[EJECTS] && fields(CONFLICTS_AT)[member(choice, 1)] == 1) {
            const int rival = rivals()[member(choice, 1)];
            if (rival >= packed[FIRST_FREE] && rival < choice_count) other = rival;
        }
        Move move = {0, 0, 0, 0, choice, cells[other], other, value, member(choice, value), null, null, null};
        if (move.first_value == value) {
            const int drawn = below(second_word, about(choice, CHOICE_SIZE) - 1);
            move.second = choice, move.first_value = move.second_value = drawn + (drawn >= value);
        } else {
            move.also_cleared = member(other, move.first_value), move.also_set = member(other, value);
        }
        move.set = member(choice, move.first_value);
        weigh(move);
        return move;
    }

    DEVICE int coupling(int form, int a, int b) const {
        int low = array(form + 1)[a], high = array(form + 1)[a + 1];
        if (low == high || b == null) return 0;
        if (high - low == null) return array(form + 3)[low + b];
#pragma unroll 1
        while (high - low > 1) {
            const int middle = (low + high) >> 1;
            if (array(form + 2)[middle] <= b) low = middle;
            else high = middle;
        }
        return array(form + 2)[low] == b ? array(form + 3)[low] : 0;
    }

    DEVICE int form_change(int form, const Move& move) const {
        const int* own = fields(form);
        int change = own[move.set] - own[move.cleared] + own[move.also_set] - own[move.also_cleared];
        if (move.first == move.second) return change;
#pragma unroll 1
        for (int pair = 0; pair < 4; ++pair) {
            const int term = coupling(form, pair & 1 ? move.set : move.cleared, pair & 2 ? move.also_set : move.also_cleared);
            change += pair == 0 || pair == 3 ? term : -term;
        }
        return change;
    }

    DEVICE int excess(int row, int total) const {
        const int* own = array(ROWS_AT) + ROW_FIELDS * row;
        return max(max(own[ROW_LOWER] - total, total - own[ROW_UPPER]), 0);
    }

    // The entries of a bit that are still to come, by rising row.
    struct Entries {
        int next, stop;
        DEVICE int row(const int* entries) const { return next < stop ? entries[2 * next] : 0x7FFFFFFF; }
        DEVICE int take(const int* entries, int wanted) { return row(entries) == wanted ? entries[2 * next++ + 1] : 0; }
    };

    DEVICE Entries entries_of(int bit) const { return {array(ROWS_AT + 1)[bit], array(ROWS_AT + 1)[bit + 1]}; }

    DEVICE void weigh(Move& move) const {
        move.objective = form_change(OBJECTIVE_AT, move);
        move.short_rows = form_change(CONFLICTS_AT, move);
        i64 penalty = i64(move.short_rows) * weights()[0];
        const int* entries = array(ROWS_AT + 2);
        Entries a = entries_of(move.cleared), b = entries_of(move.set);
        Entries c = entries_of(move.also_cleared), d = entries_of(move.also_set);
#pragma unroll 1
        for (int row; (row = min(min(a.row(entries), b.row(entries)), min(c.row(entries), d.row(entries)))) < row_count;) {
            const int added = b.take(entries, row) + d.take(entries, row) - a.take(entries, row) - c.take(entries, row);
            const int before = excess(row, sums()[row]), after = excess(row, sums()[row] + added);
            const int* own = array(ROWS_AT) + ROW_FIELDS * row;
            const i64 weight = weights()[1 + row];
            const i64 cost = (after * weight >> own[ROW_SHIFT]) - (before * weight >> own[ROW_SHIFT]);
            if (own[ROW_IS_HARD]) penalty += cost, move.long_rows += (after > 0) - (before > 0);
            else move.objective += int(cost);
        }
        move.delta = int(max(min(move.objective + penalty, i64(MOST_DELTA)), -i64(MOST_DELTA)));
    }

    DEVICE i64 barred_energy() const {
        return i64(min(broken_short + broken_long, packed[MOST_COUNTED])) << packed[BARRED_BITS];
    }

    // The four bits can reach the same cells, so the additions are atomic.
    DEVICE i64 apply(const Move& move) {
        if (threadIdx.x == 0) cells[move.first] = move.first_value, cells[move.second] = move.second_value;
#pragma unroll 1
        for (int which = 0; which < 4; ++which) {
            const int bit = which & 2 ? (which & 1 ? move.also_set : move.also_cleared) : (which & 1 ? move.set : move.cleared);
            const int sign = which & 1 ? 1 : -1;
#pragma unroll 1
            for (int form = OBJECTIVE_AT; form <= CONFLICTS_AT; form += CONFLICTS_AT - OBJECTIVE_AT) {
#pragma unroll 1
                for (int at = array(form + 1)[bit] + threadIdx.x; at < array(form + 1)[bit + 1]; at += block_size()) {
                    const int site = array(form + 2)[at], added = sign * array(form + 3)[at];
                    atomicAdd(fields(form) + site, added);
                    if (form == CONFLICTS_AT && packed[EJECTS]) {
                        atomicAdd(rivals() + site, added * (which & 2 ? move.second : move.first));
                    }
                }
            }
            const Entries own = entries_of(bit);
#pragma unroll 1
            for (int at = own.next + threadIdx.x; at < own.stop; at += block_size()) {
                atomicAdd(sums() + array(ROWS_AT + 2)[2 * at], sign * array(ROWS_AT + 2)[2 * at + 1]);
            }
        }
        const i64 before = barred_energy();
        broken_short += move.short_rows, broken_long += move.long_rows;
        return move.objective + barred_energy() - before;
    }

    // The first weight is that of the short rows.
    DEVICE void adapt() {
#pragma unroll 1
        for (int row = int(threadIdx.x) - 1; row < row_count; row += block_size()) {
            if (row >= 0 && !array(ROWS_AT)[ROW_FIELDS * row + ROW_IS_HARD]) continue;
            const bool is_broken = (row < 0 ? broken_short : excess(row, sums()[row])) > 0;
            int& weight = weights()[1 + row];
            weight = adapted_weight(weight, packed[LEAST_WEIGHT], is_broken, broken_short + broken_long);
        }
    }

    DEVICE void record() const { block_copy(best, cells, choice_count + 1 + row_count); }
};

#define FIELDS(X) STEP_FIELDS(X) X(int*, all_cells) X(int*, best_states) X(int, cell_count) \
    X(const int* __restrict__, packed) X(const i64* __restrict__, packed_starts)

ENTRY(constrained_kmc) {
    const u64 row = rows[blockIdx.x];
    int* const own = all_cells + row * cell_count;
    packed += packed_starts[slots[row]];
    Constrained replica = {
        packed, IN_SHARED ? shared_memory : own, best_states + row * width,
        packed[CHOICE_COUNT], packed[BIT_COUNT], packed[ROW_COUNT],
    };
    const int counts = replica.sums() - replica.cells + replica.row_count;
    replica.broken_short = own[counts], replica.broken_long = own[counts + 1];
    if (IN_SHARED) block_copy(shared_memory, own, counts);
    __syncthreads();
    run_kmc<AdaptingStep>(replica, THIS_LAUNCH);
    if (IN_SHARED) block_copy(own, shared_memory, counts);
    if (threadIdx.x == 0) own[counts] = replica.broken_short, own[counts + 1] = replica.broken_long;
}
