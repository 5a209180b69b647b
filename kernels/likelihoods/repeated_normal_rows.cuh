// The residuals of repeated_normal's rows, and their density.
#pragma once

#include "likelihoods/repeated_normal.cuh"

struct RepeatedRows {
  const RepeatedNormal& likelihood;
  F32 repeats, residual, scatter;
  DEVICE RepeatedRows(const Chain&, const RepeatedNormal& likelihood, Lanes at)
      : likelihood(likelihood),
        repeats(at.load(likelihood.repeats)),
        residual(at.load(likelihood.residual)),
        scatter(at.load(likelihood.scatter)) {}
  DEVICE F32 log_density(int atom) const {
    F32 mean_square = scatter + square(residual - likelihood.mean[atom]);
    return repeats * (likelihood.log_peak[atom] - likelihood.half_precision[atom] * mean_square);
  }
  DEVICE F32 score(int atom, int c) const {
    F32 shift = residual - likelihood.mean[atom];
    float half_precision = likelihood.half_precision[atom];
    return repeats *
           (c == 0 ? 2 * half_precision * shift : half_precision * (scatter + shift * shift) - 0.5f);
  }
};

// For rows of one group, whose coefficients are `beta`.
DEVICE void fill_residuals(Team team, const Chain& chain, const RepeatedNormal& likelihood, Range rows,
                           Array<double> beta, Array<float> residuals, Array<float> scatters) {
  for (WideLanes at : team.wide(rows)) {
    F64 sum = at.load(likelihood.sum_y), squares = at.load(likelihood.sum_yy);
    for (int p = 0, cell = 0; p < likelihood.n_covariates; ++p) {
      sum -= beta[p] * at.load(likelihood.sum_x.row(p, chain.n_rows));
      squares -= 2 * beta[p] * at.load(likelihood.sum_xy.row(p, chain.n_rows));
      for (int q = 0; q <= p; ++q) {
        squares +=
            (q == p ? 1 : 2) * beta[p] * beta[q] * at.load(likelihood.sum_xx.row(cell++, chain.n_rows));
      }
    }
    F64 repeats = at.load(likelihood.repeats), share = 1.0 / repeats, average = sum * share;
    F64 scatter = squares * share - average * average;
    at.store(residuals, average);
    at.store(scatters, select((scatter > 0.0) & (repeats > 1.0), scatter, 0.0));
  }
}
