// The arrays of the likelihood multivariate_normal.
#pragma once

#include "core/stage.cuh"

struct MultivariateNormal {
  CONSTANT(int, n_columns);
  CONSTANT(int, n_pairs);
  CONSTANT(int, n_patterns);  // of missing entries
  CONSTANT(int, gaps_follow_groups);
  HYPER(variance, n_columns);
  HYPER(m0, n_columns);
  HYPER(s0, n_columns);
  HYPER(rho, n_pairs);
  INPUT(double, variance_laws, n_columns, 5);
  INPUT(double, m0_laws, n_columns, 5);
  INPUT(double, s0_laws, n_columns, 5);
  INPUT(float, y, n_columns, rows);
  INPUT(float, seen, n_columns, rows);
  INPUT(int, row_pattern, rows);
  INPUT(int, pattern_seen, n_patterns, n_columns);
  INPUT(int, count_feature, n_columns);  // which counts a column's entries; zero if none does
  INPUT(double, column_count, n_columns);
  INPUT(double, column_squares, n_columns);
  KEPT(float, mean, atoms, n_columns);
  STATE(float, log_peak, n_columns);
  STATE(float, half_precision, n_columns);
  SCRATCH(double, deviations, atoms, n_columns);
  SCRATCH(double, factors, atoms, n_columns, n_columns);
  SCRATCH(double, matrices, 2 * n_columns + 2, n_columns);
  // For each pattern: the Cholesky factor of the predictive covariance, then the density's logarithm at m0.
  SCRATCH(double, pattern_factors, n_patterns* has_dust, n_columns* n_columns);
  SCRATCH(float, whiteners, n_patterns* has_dust, n_columns* n_columns + 1);
};
