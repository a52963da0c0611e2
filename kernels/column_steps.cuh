// A launch of a grouped step. A `Step` has `flips_in` for `Column::sweep`, and `update_energies`.
#pragma once
#include "column_exchange.cuh"
#include "column_measure.cuh"

template <class Step>
struct ColumnReplicas {
    const Column& column;
    const Step& step;

    DEVICE void sweep(i64 number, int stage) const {
        column.sweep(number, stage, [&](int layer, int own_stage) { return step.flips_in(layer, own_stage); });
    }

    DEVICE void update_energies() const { step.update_energies(); }
    DEVICE void record() const { column.record(); }
    DEVICE void measure() const { measure_samples(column); }

    DEVICE void swap(i64 cycle) const {
        if (column.houdayer) move_clusters(column, cycle), update_energies();
        swap_rungs(column, cycle);
    }
};

// A launch of no steps works out the energies.
template <class Step>
DEVICE void run_column(const Column& column, const Step& step, const Timetable& when) {
    ColumnReplicas<Step> replicas = {column, step};
    column.load();
    if (when.first == when.last) step.update_energies();
    follow_timetable(replicas, when);
    column.store();
}
