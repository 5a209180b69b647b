// A row is a unit in a group, and its observations are y_h ~ N(mean + x_h' beta_j, variance), with the base
// measure of `normal` and beta_jp ~ N(beta0_p, beta_sd_p^2) (Colombi, Argiento, Camerlenghi and Paci).
// The steps: the atoms given the residuals;  a shift of beta against their means;  beta_j given the atoms;
// beta0 and beta_sd;  the residuals. repeated_normal_walk.cu moves beta with the labels summed out.
#include "core/allocate.cuh"
#include "likelihoods/repeated_normal_rows.cuh"
#include "likelihoods/cholesky.cuh"
#include "likelihoods/coordinate_laws.cuh"
#include "likelihoods/normal_atoms.cuh"
#include "core/pieces.cuh"
#include "team/by_label.cuh"
#include "likelihoods/normal_space.cuh"
#include "samplers/moves/split_merge.cuh"

LIKELIHOOD(repeated_normal, RepeatedNormal, RepeatedRows)

struct RepeatedSpace : NormalSpace<RepeatedNormal> {
  static constexpr bool kBinned = false;
  DEVICE RepeatedSpace(Team team, const Chain& chain, const RepeatedNormal& part)
      : NormalSpace(team, chain, part) {
    F32 observations = F32{};
    for (Lanes at : team.lanes(chain.n_rows)) observations += at.load(part.repeats);
    rows = team.sum(observations);
  }
};
JUMPS(repeated_normal, RepeatedNormal, RepeatedRows, RepeatedSpace)

DEVICE void fill_residuals(Task task, const Chain& chain, const RepeatedNormal& likelihood,
                           Array<double> betas) {
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    fill_residuals(task.team, chain, likelihood, rows, betas.row(group, likelihood.n_covariates),
                   likelihood.residual, likelihood.scatter);
  });
}

DEVICE void repeated_normal_start(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  fill_residuals(task, chain, likelihood, likelihood.first_beta);
  if (task.index > 0) return;
  for (int cell : task.team.each(chain.n_groups * likelihood.n_covariates))
    likelihood.beta[cell] = likelihood.first_beta[cell];
}
STAGE(repeated_normal_start, RepeatedNormal, per_tile)

DEVICE void repeated_normal_residuals(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  fill_residuals(task, chain, likelihood, likelihood.beta);
}
STAGE(repeated_normal_residuals, RepeatedNormal, per_tile)

// The sums over a cluster's observations, of its residuals e and of the covariate x whose turn it is.
enum { kCount, kSumE, kSumEE, kSumX, kSumXX, kSumXE, kSums };

// The residuals move with beta, so the tally of fixed features cannot sum them.
DEVICE void repeated_normal_sums(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  int r = likelihood.n_covariates, n_rows = chain.n_rows, p = r ? task.sweep % r : 0;
  auto term = [&](int which) { return likelihood.row_terms.row(which, n_rows); };
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    for (WideLanes at : team.wide(rows)) {
      auto product = [&](int q) {
        return at.load(likelihood.sum_xx.row(q < p ? p * (p + 1) / 2 + q : q * (q + 1) / 2 + p, n_rows));
      };
      F64 repeats = at.load(likelihood.repeats), residual = at.load(likelihood.residual);
      F64 cross = r ? at.load(likelihood.sum_xy.row(p, n_rows)) : F64{};
      for (int q = 0; q < r; ++q) cross -= likelihood.beta[group * r + q] * product(q);
      at.store(term(kCount), repeats);
      at.store(term(kSumE), repeats * residual);
      at.store(term(kSumEE), repeats * (at.load(likelihood.scatter) + residual * residual));
      at.store(term(kSumX), r ? at.load(likelihood.sum_x.row(p, n_rows)) : F64{});
      at.store(term(kSumXX), r ? product(p) : F64{});
      at.store(term(kSumXE), cross);
    }
  });
  team.sync();
  LabelSums sums{chain.labels,
                 likelihood.tile_members.row(task.index, chain.capacity),
                 likelihood.row_terms,
                 likelihood.tile_sums.row(task.index, kSums * chain.capacity),
                 chain.n_clusters[0],
                 kSums,
                 n_rows};
  sums.fill(team, chain.tile(task.index));
}
STAGE(repeated_normal_sums, RepeatedNormal, per_tile)

DEVICE double cluster_sum(const Chain& chain, const RepeatedNormal& likelihood, int cluster, int which) {
  double sum = 0;
  for (int64 tile = 0; tile < chain.n_tiles; ++tile) {
    int64 cell = tile * chain.capacity + cluster;
    if (likelihood.tile_members[cell]) sum += likelihood.tile_sums[cell * kSums + which];
  }
  return sum;
}

DEVICE void repeated_normal_atoms(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  update_normal_atoms(task, chain, likelihood, [&](int k) {
    auto sum = [&](int which) { return cluster_sum(chain, likelihood, k, which); };
    return NormalSums{sum(kCount), sum(kSumE), sum(kSumEE)};
  });
}
STAGE(repeated_normal_atoms, RepeatedNormal, per_chain)

// A Gibbs step along a line: all groups' coefficients of one covariate rise together, and each cluster's mean
// falls by as much as its own conditional mean does. So the step is drawn as if the means were integrated
// out.
DEVICE void repeated_normal_shift(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  if (likelihood.n_covariates == 0) return;
  int r = likelihood.n_covariates, p = task.sweep % r, n_clusters = chain.n_clusters[0];
  double k0 = likelihood.k0[0], m0 = likelihood.m0[0], linear = 0, precision = 0;
  auto fall = [&](int k) {
    return cluster_sum(chain, likelihood, k, kSumX) / (k0 + cluster_sum(chain, likelihood, k, kCount));
  };
  for (int k : team.each(n_clusters)) {
    auto sum = [&](int which) { return cluster_sum(chain, likelihood, k, which); };
    double weight = 2 * likelihood.half_precision[k], slope = fall(k);
    linear += weight * (sum(kSumXE) - slope * (sum(kSumE) + k0 * m0));
    precision += weight * fabs(sum(kSumXX) - slope * sum(kSumX));
  }
  for (int group : team.each(chain.n_groups)) {
    double weight = 1 / square(likelihood.beta_sd[p]);
    linear += weight * (likelihood.beta0[p] - likelihood.beta[group * r + p]), precision += weight;
  }
  precision = team.sum(precision);
  double step = team.sum(linear) / precision + task.random(0).normal() / sqrt(precision);
  team.sync();
  for (int k : team.each(n_clusters)) likelihood.mean[k] -= float(step * fall(k));
  for (int group : team.each(chain.n_groups)) likelihood.beta[group * r + p] += step;
}
STAGE(repeated_normal_shift, RepeatedNormal, per_chain)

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
