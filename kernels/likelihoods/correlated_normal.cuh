// The arrays of the likelihood correlated_normal.
#pragma once

#include "core/stage.cuh"

struct CorrelatedNormal {
  CONSTANT(int, n_pairs);
  HYPER(sd);
  HYPER(m0);
  HYPER(s0);
  HYPER(rho, n_pairs);
  INPUT(float, y, rows);
  KEPT(float, mean, atoms, groups);
  STATE(float, log_peak);
  STATE(float, half_precision);
  STATE(double, deviations, atoms, groups);
  SCRATCH(double, piece_sums, tiles + groups, atoms, 2);
  SCRATCH(double, factors, atoms, groups, groups);
  SCRATCH(double, matrices, 2 * groups + 2, groups);
  SCRATCH(int, swapped_counts, atoms);
  SCRATCH(int, swapped_sizes, atoms);
};
