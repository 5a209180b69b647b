// The arrays of the likelihood repeated_normal.
#pragma once

#include "core/stage.cuh"

struct RepeatedNormal {
  CONSTANT(int, n_covariates);
  CONSTANT(int, n_products);  // the cells of a lower triangle over the covariates
  HYPER(m0);
  HYPER(k0);
  HYPER(a0);
  HYPER(b0);
  HYPER(beta0, n_covariates);
  HYPER(beta_sd, n_covariates);
  INPUT(double, beta0_laws, n_covariates, 5);
  INPUT(double, beta_sd_laws, n_covariates, 5);
  INPUT(double, first_beta, groups, n_covariates);
  // Each row's number of observations, and its sums over them.
  INPUT(float, repeats, rows);
  INPUT(double, sum_y, rows);
  INPUT(double, sum_yy, rows);
  INPUT(double, sum_x, n_covariates, rows);
  INPUT(double, sum_xy, n_covariates, rows);
  INPUT(double, sum_xx, n_products, rows);
  TRACE(double, beta, groups, n_covariates);
  KEPT(float, mean, atoms);
  KEPT(float, variance, atoms);
  STATE(float, log_peak, atoms);
  STATE(float, half_precision, atoms);
  STATE(float, residual, rows);  // the average of y - x' beta
  STATE(float, scatter, rows);   // and the mean square about that
  SCRATCH(float, shape, atoms);
  SCRATCH(float, scale, atoms);
  SCRATCH(float, strength, atoms);
  SCRATCH(float, row_mean, rows);
  SCRATCH(float, row_precision, rows);
  SCRATCH(double, row_terms, 6, rows);
  SCRATCH(int, tile_members, tiles, atoms);
  SCRATCH(double, tile_sums, tiles, atoms, 6);
  SCRATCH(double, piece_sums, tiles + groups, n_products + n_covariates);
  SCRATCH(double, factors, groups, n_covariates, n_covariates);

  // For the walk with the labels summed out.
  INPUT(double, walk_width, groups, n_covariates);
  SCRATCH(double, proposed_beta, tiles + groups, n_covariates);
  SCRATCH(double, piece_gain, tiles + groups);
  SCRATCH(float, proposed_residual, rows);
  SCRATCH(float, proposed_scatter, rows);
  SCRATCH(float, proposed_predictive, rows* has_dust);
};
