// A row is a unit in a group, and its observations are y_h ~ N(mean + x_h' beta_j, variance), with the base
// measure of `normal` and beta_jp ~ N(beta0_p, beta_sd_p^2) (Colombi, Argiento, Camerlenghi and Paci).
// The steps: the atoms given the residuals;  beta_j given the atoms;  beta0 and beta_sd;  the residuals.
#include "core/allocate.cuh"
#include "likelihoods/repeated_normal.cuh"
#include "likelihoods/cholesky.cuh"
#include "likelihoods/coordinate_laws.cuh"
#include "likelihoods/normal_atoms.cuh"
#include "likelihoods/pieces.cuh"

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
};
LIKELIHOOD(repeated_normal, RepeatedNormal, RepeatedRows)

DEVICE void fill_residuals(Task task, const Chain& chain, const RepeatedNormal& likelihood,
                           Array<double> betas) {
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    Array<double> beta = betas.row(group, likelihood.n_covariates);
    for (WideLanes at : task.team.wide(rows)) {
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
      at.store(likelihood.residual, average);
      at.store(likelihood.scatter, select((scatter > 0.0) & (repeats > 1.0), scatter, 0.0));
    }
  });
}

DEVICE void repeated_normal_start(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  fill_residuals(task, chain, likelihood, likelihood.first_beta);
}
STAGE(repeated_normal_start, RepeatedNormal, per_tile)

DEVICE void repeated_normal_residuals(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  fill_residuals(task, chain, likelihood, likelihood.beta);
}
STAGE(repeated_normal_residuals, RepeatedNormal, per_tile)

// The residuals move with beta, so the tally of fixed features cannot sum them.
DEVICE void repeated_normal_sums(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  Array<double> sums = likelihood.tile_sums.row(task.index, 3 * chain.capacity);
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    F64 n = F64{}, sum = F64{}, squares = F64{};
    for (WideLanes at : team.wide(chain.tile(task.index))) {
      F64 repeats = select(at.load(chain.labels) == double(k), at.load(likelihood.repeats), 0.0);
      F64 residual = at.load(likelihood.residual);
      n += repeats, sum += repeats * residual;
      squares += repeats * (at.load(likelihood.scatter) + residual * residual);
    }
    team.write(sums[3 * k], team.sum(n));
    team.write(sums[3 * k + 1], team.sum(sum));
    team.write(sums[3 * k + 2], team.sum(squares));
  }
}
STAGE(repeated_normal_sums, RepeatedNormal, per_tile)

DEVICE void repeated_normal_atoms(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  update_normal_atoms(task, chain, likelihood, [&](int k) {
    NormalSums total{0, 0, 0};
    for (int tile = 0; tile < chain.n_tiles; ++tile) {
      Array<double> sums = likelihood.tile_sums.row(tile, 3 * chain.capacity);
      total.n += sums[3 * k], total.sum += sums[3 * k + 1], total.sum_of_squares += sums[3 * k + 2];
    }
    return total;
  });
}
STAGE(repeated_normal_atoms, RepeatedNormal, per_chain)

// The normal equations of each piece: the sums of x x' / variance, then those of x (y - mean) / variance.
DEVICE void repeated_normal_equations(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  for (int row : team.each(chain.tile(task.index))) {
    likelihood.row_mean[row] = likelihood.mean[chain.labels[row]];
    likelihood.row_precision[row] = 2 * likelihood.half_precision[chain.labels[row]];
  }
  team.sync();
  int n_products = likelihood.n_products, n_rows = chain.n_rows;
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    Array<double> sums = likelihood.piece_sums.row(task.index + group, n_products + likelihood.n_covariates);
    auto weighted_sum = [&](auto term) {
      F64 sum = F64{};
      for (WideLanes at : team.wide(rows)) sum += at.load(likelihood.row_precision) * term(at);
      return team.sum(sum);
    };
    for (int cell = 0; cell < n_products; ++cell) {
      auto product = [&](WideLanes at) { return at.load(likelihood.sum_xx.row(cell, n_rows)); };
      team.write(sums[cell], weighted_sum(product));
    }
    for (int p = 0; p < likelihood.n_covariates; ++p) {
      auto product = [&](WideLanes at) {
        F64 sum_x = at.load(likelihood.sum_x.row(p, n_rows));
        return at.load(likelihood.sum_xy.row(p, n_rows)) - at.load(likelihood.row_mean) * sum_x;
      };
      team.write(sums[n_products + p], weighted_sum(product));
    }
  });
}
STAGE(repeated_normal_equations, RepeatedNormal, per_tile)

// beta_j from its normal conditional.
DEVICE void repeated_normal_beta(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  int r = likelihood.n_covariates, n_products = likelihood.n_products;
  for (int group : task.team.each(chain.block(task.index))) {
    Array<double> precision = likelihood.factors.row(group, r * r), beta = likelihood.beta.row(group, r);
    Range pieces = pieces_of(chain, group);
    auto total = [&](int cell) {
      double sum = 0;
      for (int piece = pieces.begin; piece < pieces.end; ++piece) {
        sum += likelihood.piece_sums.row(piece, n_products + r)[cell];
      }
      return sum;
    };
    for (int p = 0, cell = 0; p < r; ++p) {
      for (int q = 0; q <= p; ++q) precision[p * r + q] = total(cell++);
      double prior_precision = 1 / square(likelihood.beta_sd[p]);
      precision[p * r + p] += prior_precision;
      beta[p] = total(n_products + p) + prior_precision * likelihood.beta0[p];
    }
    Random random = task.random(0, group);
    draw_from_precision(random, precision, beta, r);
  }
}
STAGE(repeated_normal_beta, RepeatedNormal, per_block)

// beta0 and beta_sd of each covariate, given the groups' coefficients.
DEVICE void repeated_normal_slopes(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  Random random = task.random(0);
  for (int p = 0, r = likelihood.n_covariates; p < r; ++p) {
    double sum = 0, squares = 0;
    for (int group : team.each(chain.n_groups)) {
      sum += likelihood.beta[group * r + p], squares += square(likelihood.beta[group * r + p]);
    }
    NormalSums sums{double(chain.n_groups), team.sum(sum), team.sum(squares)};
    update_normal_law(team, random, sums, law_of(likelihood.beta0_laws, p), likelihood.beta0[p],
                      law_of(likelihood.beta_sd_laws, p), likelihood.beta_sd[p]);
  }
}
STAGE(repeated_normal_slopes, RepeatedNormal, per_chain)

// The multivariate t density of a row's residuals.
DEVICE void repeated_normal_predict(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  NormalInverseGamma base = base_measure(likelihood);
  double log_gamma_a = log_gamma(base.a), log_scale = log(base.b) + kLogTwoPi;
  for (WideLanes at : task.team.wide(chain.tile(task.index))) {
    F64 half = 0.5 * at.load(likelihood.repeats), shrink = base.k / (base.k + 2.0 * half);
    F64 spread =
        half * (at.load(likelihood.scatter) + shrink * square(at.load(likelihood.residual) - base.m));
    F64 log_peak = log_gamma(base.a + half) - log_gamma_a + 0.5 * log(shrink) - half * log_scale;
    at.store(chain.log_predictive, log_peak - (base.a + half) * log1p(spread / base.b));
  }
}
STAGE(repeated_normal_predict, RepeatedNormal, per_tile)
