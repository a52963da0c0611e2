// Fixed-point distances, from a table or operation for operation as in kinds/tours/metrics.py.
#pragma once
#include "types.cuh"

DEVICE double great_circle(double chord_squared, double radius) {
    const double sine_squared = fmin(chord_squared / 4.0, 1.0);
    double tangent = sqrt(sine_squared) / (1.0 + sqrt(1.0 - sine_squared));
#pragma unroll 1
    for (int halving = 0; halving < 2; ++halving) tangent = tangent / (1.0 + sqrt(1.0 + tangent * tangent));
    double series = 0.0;
#pragma unroll
    for (int odd = 21; odd > 0; odd -= 2) series = 1.0 / odd - tangent * tangent * series;
    return radius * 16.0 * tangent * series;
}

DEVICE double separation(int norm, int rounding, double dx, double dy, double dz) {
    dx = fabs(dx), dy = fabs(dy), dz = fabs(dz);
    const double squared = dx * dx + dy * dy + dz * dz;
    double distance;
    if (norm == EUCLIDEAN) {
        distance = sqrt(squared);
    } else if (norm == MANHATTAN) {
        distance = dx + dy + dz;
    } else if (norm == MAXIMUM) {
        distance = fmax(fmax(dx, dy), dz);
    } else if (norm == PSEUDO_EUCLIDEAN) {
        distance = sqrt(squared / 10.0);
    } else if (norm == GREAT_CIRCLE) {
        distance = great_circle(squared, rounding == UNROUNDED ? 6371.0 : rounding == NEXT_ABOVE ? 6378.388 : 6378388.0);
    } else {
        dx = fmin(dx, fabs(dx - 360.0));
        if (norm == XRAY2) dx = dx / 1.25, dy = dy / 1.5, dz = dz / 1.15;
        distance = 100.0 * fmax(fmax(dx, dy), dz);
    }
    if (rounding == NEAREST) return floor(distance + 0.5);
    if (rounding == CEILING) return ceil(distance);
    return rounding >= NEXT_ABOVE ? floor(distance + 1.0) : distance;
}

struct Distances {
    const int* matrix;
    int width;
    const double* points;
    int norm, rounding;
    double scale;

    DEVICE int operator()(int a, int b) const {
        if (!FROM_POINTS) return matrix[u32(a) * width + b];
        const double *p = points + 3 * u32(a), *q = points + 3 * u32(b);
        return a == b ? 0 : int(separation(norm, rounding, p[0] - q[0], p[1] - q[1], p[2] - q[2]) * scale + 0.5);
    }

    // The length of the first edges less that of the rest. From points this stays a loop, with one copy of
    // that long code, and picks its ends by selects so that the arrays stay in registers.
    template <int ADDED, int REMOVED>
    DEVICE int balance(const int (&from)[ADDED + REMOVED], const int (&to)[ADDED + REMOVED]) const {
        int total = 0;
#pragma unroll(FROM_POINTS ? 1 : ADDED + REMOVED)
        for (int edge = 0; edge < ADDED + REMOVED; ++edge) {
            int a = from[0], b = to[0];
#pragma unroll
            for (int other = 1; other < ADDED + REMOVED; ++other) {
                if (other == edge) a = from[other], b = to[other];
            }
            total += (edge < ADDED ? 1 : -1) * (*this)(a, b);
        }
        return total;
    }
};
