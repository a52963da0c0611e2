// KMC on a tour. kinds/tours/tour_model.py defines a move, and kinds/tours/reference.py the candidates.
//
// Constants from gpuanneal.kinds.tours.tour_model
// Constants from gpuanneal.kinds.tours.tour_cells
// Constants from gpuanneal.kinds.tours.neighbours
// Constants from gpuanneal.kinds.tours.metrics
#ifndef NEAR_MOVES
#define NEAR_MOVES 0
#endif
#ifndef FROM_POINTS
#define FROM_POINTS 0
#endif
#include "distance.cuh"
#include "kmc.cuh"

// A tour that fits shared memory has under 65,536 cities, and half the bytes means twice the blocks.
#if IN_SHARED
using City = u16;
#else
using City = int;
#endif

// There, the near moves keep each edge's length too, so that a candidate makes three scattered loads and not six.
// A map that is too large for a matrix does without, since twice as many of its tours then fit a multiprocessor.
#define KEEPS_EDGES (NEAR_MOVES && IN_SHARED && !FROM_POINTS)

struct Tour {
    struct Move {
        int delta, kind, start, first, second;
    };
    static constexpr u32 PURPOSE = NEAR_MOVES ? NEAR_MOVE : UNIFORM_MOVE, TICK_SHIFT = NEAR_MOVES ? 2 : 0;

    struct alignas(8) Neighbour {
        int city, distance;
    };

    int size;
    City *cities, *positions;
    int* edges;  // After each position.
    int* best;
    const Neighbour* neighbours;
    Distances distances;
    int swaps, reversals;

    // For positions up to twice the size, and from minus the size. All but the right one are huge as unsigned.
    DEVICE int wrap_up(int position) const { return min(u32(position), u32(position - size)); }
    DEVICE int wrap_down(int position) const { return min(u32(position), u32(position + size)); }
    DEVICE int wrap(int position) const { return min(u32(wrap_up(position)), u32(position + size)); }
    DEVICE int at(int position) const { return cities[wrap(position)]; }
    DEVICE int edge(int position, bool forward) const { return edges[forward ? position : wrap_down(position - 1)]; }
    DEVICE void measure_edge(int position) { edges[position] = distances(cities[position], at(position + 1)); }
    DEVICE Neighbour near(int city, u32 bits) const { return neighbours[u32(city) * NEIGHBOURS + (bits * bits * NEIGHBOURS >> 12)]; }

    static DEVICE Words seek(const Words& block, u32 step) {
        return NEAR_MOVES ? Words{block.at(step), block.at(step + 1), block.at(step + 2), block.d} : block;
    }

    static DEVICE void next(Words& words, u32) { words = {words.b, words.c, words.d}; }

    DEVICE Move propose(const Words& random, int candidate) const {
        return NEAR_MOVES ? near_move(random.a) : uniform_move(random, candidate);
    }

    DEVICE Move near_move(u32 word) const {
        const u32 choices = word * STIR;
        const int origin = below(word, size), direction = choices >> 31 ? -1 : 1;
        const int draw = choices >> 27 & 15, side = choices >> 26 & 1;
        const bool onward = draw >= FIRST_ONWARD_DRAW;

        const int city = cities[origin], loose_end = at(origin - direction);
        const Neighbour joined = near(city, choices >> 20 & 63);
        const int join_position = positions[joined.city], join = wrap_down(direction * (join_position - origin));
        const int middle = at(join_position + (onward ? direction : -direction));
        Neighbour rejoined = near(middle, choices >> 14 & 63);
        const int rejoin_position = positions[rejoined.city], rejoin = wrap_down(direction * (rejoin_position - origin));
        const bool behind = onward ? side : rejoin > join;
        int last = at(rejoin_position + (behind ? -direction : direction));

        int kind = behind ? (onward ? TURN_THIRD : TURN_SECOND) : (onward ? TURN_NONE : TURN_FIRST);
        const int join_cut = join + onward, rejoin_cut = rejoin + !behind;
        int cut = min(join_cut, rejoin_cut), last_cut = max(join_cut, rejoin_cut);
        const bool forward = direction > 0;
        const int cuts = KEEPS_EDGES ? edge(origin, !forward) + edge(join_position, onward == forward) : 0;
        int third_cut = KEEPS_EDGES ? edge(rejoin_position, behind != forward) : 0;
        if (!onward && (draw < REVERSAL_DRAWS || u32(join - rejoin) <= 2 || rejoin == size - 1)) {
            kind = TURN_FIRST, cut = last_cut = join, last = middle, rejoined = {middle, 0}, third_cut = 0;
        }
        const int delta = joined.distance + rejoined.distance +
            (KEEPS_EDGES ? distances(loose_end, last) - cuts - third_cut
                         : distances.balance<1, 3>({loose_end, loose_end, joined.city, rejoined.city}, {last, city, middle, last}));
        // Selects and no branches, so that the compiler leaves all but the ΔE to the winner.
        const bool valid = u32(join - 2) <= u32(size - 4) && (!onward || (rejoin >= side && rejoin < join));
        return {
            valid ? delta : NO_MOVE_DELTA,
            !valid ? NO_MOVE : forward || kind > TURN_SECOND ? kind : kind ^ 1,
            forward ? origin : wrap_down(origin + 1 - last_cut),
            forward ? cut : last_cut - cut,
            forward ? last_cut - cut : cut,
        };
    }

    DEVICE Move uniform_move(const Words& random, int candidate) const {
        const bool swap = candidate < swaps, transport = candidate >= swaps + reversals;
        const int start = FULL && swap ? candidate % size : below(random.a, size);
        const int cut = 1 + (FULL && swap ? candidate / size : below(random.b, size - 1));
        int other = 1 + below(random.c, size - 2);
        other += other >= cut;
        const int first = swap ? cut : transport ? min(cut, other) : 2 + below(random.b, size - 3);
        const int second = transport ? max(cut, other) - first : 0;

        const int a = at(start - 1), b = cities[start], c = at(start + first - 1), d = at(start + first);
        const int end = start + first + (swap ? 1 : second), e = at(end - 1), f = at(end), g = at(start + 1);
        // One formula, so that a warp with several kinds does not run each in turn. An edge from a
        // city to itself has no length, and stands in where a kind has fewer than four.
        // A reversal turns a b .. c d into a c .. b d; a transport a b .. c d .. e f into a d .. e b .. c f;
        // and a swap a b g .. c d f into a d g .. c b f, which keeps the edge b d if there is one.
        const bool reversal = !swap && !transport, d_follows = swap && first == 1, d_precedes = swap && first == size - 1;
        const int delta = distances.balance<4, 4>(
            {a, b, c, swap ? d : g, d_precedes ? b : a, d_follows ? d : c, reversal || d_precedes ? f : e, swap && !d_follows ? b : g},
            {reversal ? c : d, transport ? e : f, reversal ? c : swap ? b : f, g, b, d, f, g});
        return {delta, swap ? SWAP : transport ? TURN_NONE : TURN_FIRST, start, first, second};
    }

    DEVICE void exchange(int left, int right) {
        const int a = cities[left], b = cities[right];
        cities[left] = b, cities[right] = a;
        positions[b] = left, positions[a] = right;
    }

    DEVICE void reverse(int start, int length) {
#pragma unroll 1
        for (int i = threadIdx.x; i < length >> 1; i += block_size()) {
            const int left = wrap_up(start + i), right = wrap_up(start + length - 1 - i);
            exchange(left, right);
            if (KEEPS_EDGES) {
                const int before = wrap_down(right - 1), length_before = edges[before];
                edges[before] = edges[left], edges[left] = length_before;
            }
        }
    }

    // The longest segment stays where it is, and the other two are x and y.
    DEVICE int apply(const Move& move) {
        if (NEAR_MOVES && move.kind == NO_MOVE) return 0;
        if (!NEAR_MOVES && move.kind == SWAP) {
            if (threadIdx.x == 0) exchange(move.start, wrap_up(move.start + move.first));
            return move.delta;
        }
        const int third = size - move.first - move.second;
        int kept = TURN_THIRD, start = move.start, x = move.first, y = move.second;
        if (move.first >= move.second && move.first >= third) {
            kept = TURN_FIRST, start = wrap_up(start + move.first), x = move.second, y = third;
        } else if (move.second >= third) {
            kept = TURN_SECOND, start = wrap_up(start + move.first + move.second), x = third, y = move.first;
        }
        // x and y are turned where they lie, and then, as a rule, both together.
#pragma unroll 1
        for (int turn = 1; turn <= 3; ++turn) {
            if (move.kind == (kept + turn < 3 ? kept + turn : kept + turn - 3)) continue;
            if (turn == 3) __syncthreads();
            reverse(turn == 2 ? wrap_up(start + x) : start, (turn & 1 ? x : 0) + (turn & 2 ? y : 0));
        }
        if (KEEPS_EDGES) {
            __syncthreads();
            const int offset = threadIdx.x == 0 ? 0 : threadIdx.x == 1 ? x + y : move.kind == kept ? x : y;
            if (threadIdx.x < (x && y ? 3 : 2)) measure_edge(wrap(start - 1 + offset));
        }
        return move.delta;
    }

    DEVICE void record() const { block_copy(best, cities, size); }
};

#define FIELDS(X) STEP_FIELDS(X) X(int*, tours) X(int*, positions) X(int*, best_states) \
    X(const int* __restrict__, matrices) X(const double* __restrict__, points) X(int, is_flat) \
    X(const int* __restrict__, metrics) X(const double* __restrict__, scales) X(const int* __restrict__, neighbours) \
    X(int, swap_moves) X(int, reversals)

ENTRY(tour_kmc) {
    const u64 row = rows[blockIdx.x], slot = slots[row];
    tours += row * width, positions += row * width;
    City* const shared = reinterpret_cast<City*>(shared_memory);
    Tour tour = {
        sizes[slot],
        IN_SHARED ? shared : reinterpret_cast<City*>(tours),
        IN_SHARED ? shared + width : reinterpret_cast<City*>(positions),
        shared_memory + width,
        best_states + row * width,
        reinterpret_cast<const Tour::Neighbour*>(neighbours) + slot * width * NEIGHBOURS,
        {FROM_POINTS ? matrices : matrices + slot * width * width, width, FROM_POINTS ? points + slot * width * 4 : points,
         is_flat, metrics[2 * slot], metrics[2 * slot + 1], scales[slot]},
        swap_moves,
        reversals,
    };
    if (IN_SHARED) {
        block_copy(tour.cities, tours, tour.size);
        block_copy(tour.positions, positions, tour.size);
        __syncthreads();
    }
    if (KEEPS_EDGES) {
#pragma unroll 1
        for (int position = threadIdx.x; position < tour.size; position += block_size()) tour.measure_edge(position);
        __syncthreads();
    }
    run_kmc<TiltedStep>(tour, THIS_LAUNCH);
    if (IN_SHARED) {
        block_copy(tours, tour.cities, tour.size);
        block_copy(positions, tour.positions, tour.size);
    }
}
