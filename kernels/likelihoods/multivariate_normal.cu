// y_p ~ N(mean_p, variance_p), independently for each column p that a row has. All atoms share the variances,
// and an atom's means are N(m0, diag(s0) R diag(s0)) (Ascolani, Franzolini, Lijoi and Prunster).
// The features are each y_p, zero where it is missing, then whether it is there, for the columns with gaps.
// If each group has one pattern of gaps, the counts tell that, and the second kind is left out.
#include "core/allocate.cuh"
#include "likelihoods/multivariate_normal.cuh"
#include "likelihoods/coordinate_laws.cuh"
#include "likelihoods/correlation.cuh"
#include "likelihoods/spread.cuh"
#include "likelihoods/correlated_space.cuh"
#include "samplers/moves/split_merge.cuh"

struct MultivariateRows {
  static constexpr int kHeld = 4;  // the first columns stay in registers
  const MultivariateNormal& likelihood;
  Lanes at;
  int n_rows, n_columns;
  F32 log_peak{}, held_y[kHeld]{}, held_weight[kHeld]{};

  DEVICE MultivariateRows(const Chain& chain, const MultivariateNormal& likelihood, Lanes at)
      : likelihood(likelihood), at(at), n_rows(chain.n_rows), n_columns(likelihood.n_columns) {
    for (int p = 0; p < n_columns; ++p) log_peak += likelihood.log_peak[p] * column(likelihood.seen, p);
    for (int p = 0; p < kHeld; ++p) {
      if (p < n_columns) held_y[p] = column(likelihood.y, p), held_weight[p] = weight(p);
    }
  }
  DEVICE F32 column(Array<float> values, int p) const { return at.load(values.row(p, n_rows)); }
  DEVICE F32 weight(int p) const { return likelihood.half_precision[p] * column(likelihood.seen, p); }
  DEVICE F32 log_density(int atom) const {
    Array<float> mean = likelihood.mean.row(atom, n_columns);
    F32 total = log_peak;
#pragma GCC unroll 4
    for (int p = 0; p < kHeld; ++p) {
      if (p < n_columns) total -= held_weight[p] * square(held_y[p] - mean[p]);
    }
    for (int p = kHeld; p < n_columns; ++p) total -= weight(p) * square(column(likelihood.y, p) - mean[p]);
    return larger(total, splat(-1e29f));
  }
  DEVICE F32 score(int atom, int p) const {
    return 2.0f * weight(p) * (column(likelihood.y, p) - likelihood.mean[atom * n_columns + p]);
  }
};
LIKELIHOOD(multivariate_normal, MultivariateNormal, MultivariateRows)

struct Columns {
  const Chain& chain;
  const MultivariateNormal& likelihood;
  DEVICE int size() const { return likelihood.n_columns; }
  DEVICE double m0(int p) const { return likelihood.m0[p]; }
  DEVICE double s0(int p) const { return likelihood.s0[p]; }
  DEVICE double sd(int p) const { return sqrt(likelihood.variance[p]); }
  DEVICE double rows(int p) const { return likelihood.column_count[p]; }
  DEVICE Range seen_by(int) const { return {0, size()}; }
};
using ColumnSpace = MeansSpace<MultivariateNormal, Columns>;
JUMPS(multivariate_normal, MultivariateNormal, MultivariateRows, ColumnSpace)

struct ColumnSums {
  double n, sum;
};

DEVICE ColumnSums column_sums(const Chain& chain, const MultivariateNormal& likelihood, int atom, int p) {
  if (atom >= chain.n_clusters[0]) return {0, 0};
  Array<double> sums = chain.statistics.row(atom, chain.n_features);
  if (likelihood.count_feature[p]) return {sums[likelihood.count_feature[p]], sums[p]};
  int n = chain.sizes[atom];
  for (int group = 0; likelihood.gaps_follow_groups && group < chain.n_groups; ++group) {
    int pattern = likelihood.row_pattern[chain.group_start[group]];
    if (!likelihood.pattern_seen[pattern * likelihood.n_columns + p]) n -= chain.counts_of(atom)[group];
  }
  return {double(n), sums[p]};
}

DEVICE void draw_column_means(Task task, const Chain& chain, const MultivariateNormal& likelihood,
                              const Correlated& base, Range atoms) {
  for (int atom : task.team.each(atoms)) {
    Random random = task.random(0, atom);
    base.draw(random, atom, [&](int p) {
      ColumnSums sums = column_sums(chain, likelihood, atom, p);
      double s0 = likelihood.s0[p], gain = s0 / likelihood.variance[p];
      return Evidence{gain * (sums.sum - sums.n * likelihood.m0[p]), gain * s0 * sums.n};
    });
    for (int p = 0; p < base.d; ++p) {
      likelihood.mean[atom * base.d + p] = float(likelihood.m0[p] + likelihood.s0[p] * base.z(atom)[p]);
    }
  }
  task.team.sync();
}

// variance_p from prior(variance) variance^(-n_p / 2) exp(-squared residuals / (2 variance)).
DEVICE void update_column_variance(Team team, Random& random, const Chain& chain,
                                   const MultivariateNormal& likelihood, const Correlated& base, int p) {
  double explained = 0, n = likelihood.column_count[p], total = likelihood.column_squares[p];
  for (int k : team.each(base.n_clusters)) {
    ColumnSums sums = column_sums(chain, likelihood, k, p);
    double mean = likelihood.m0[p] + likelihood.s0[p] * base.z(k)[p];
    explained += mean * (2 * sums.sum - sums.n * mean);
  }
  double squares = fabs(total - team.sum(explained));  // rounding may leave it below zero
  Hyperprior law = law_of(likelihood.variance_laws, p);
  double variance = update_normal_spread(random, law, kVariance, likelihood.variance[p], n, squares);
  team.write(likelihood.variance[p], variance);
  team.write(likelihood.log_peak[p], -0.5 * (log(variance) + kLogTwoPi));
  team.write(likelihood.half_precision[p], 0.5 / variance);
}

// The occupied atoms; each column's variance, m0 and s0, and R, given those; then the fresh atoms.
DEVICE void multivariate_normal_atoms(Task task, const Chain& chain, const MultivariateNormal& likelihood) {
  Random random = task.random(1);
  Correlated base(task.team, chain, likelihood, likelihood.n_columns);
  draw_column_means(task, chain, likelihood, base, {0, base.n_clusters});
  for (int p = 0; p < base.d; ++p) {
    update_column_variance(task.team, random, chain, likelihood, base, p);
    double gain = 1 / likelihood.s0[p];
    base.update_centre(random, law_of(likelihood.m0_laws, p), likelihood.m0[p], {p, p + 1},
                       [&](int, int) { return gain; });
    base.update_spread(random, law_of(likelihood.s0_laws, p), likelihood.s0[p], {p, p + 1});
  }
  base.update_correlations(random);
  draw_column_means(task, chain, likelihood, base, {base.n_clusters, chain.n_atoms[0]});
}
STAGE(multivariate_normal_atoms, MultivariateNormal, per_chain)

// A row's predictive law is N(m0, diag(s0) R diag(s0) + diag(variance)) on the columns that it has. This
// inverts that covariance's Cholesky factor for each pattern; the tiles share the patterns out.
DEVICE void multivariate_normal_patterns(Task task, const Chain& chain,
                                         const MultivariateNormal& likelihood) {
  int d = likelihood.n_columns;
  auto first_of = [&](int tile) { return int(int64(likelihood.n_patterns) * tile / chain.n_tiles); };
  for (int pattern : task.team.each({first_of(task.index), first_of(task.index + 1)})) {
    Array<int> seen = likelihood.pattern_seen.row(pattern, d);
    Array<double> factor = likelihood.pattern_factors.row(pattern, d * d);
    Array<float> whitener = likelihood.whiteners.row(pattern, d * d + 1);
    for (int i = 0; i < d; ++i) {
      for (int j = 0; j <= i; ++j) {
        double shared = likelihood.s0[i] * likelihood.s0[j] * correlation_of(likelihood.rho, d, i, j);
        factor[i * d + j] = seen[i] * seen[j] * shared + (i == j ? likelihood.variance[i] : 0);
      }
    }
    factorise(factor, d);
    double log_peak = 0;
    for (int i = 0; i < d; ++i) {
      for (int j = 0; j < i; ++j) {
        double entry = 0;
        for (int k = j; k < i; ++k) entry -= factor[i * d + k] * factor[k * d + j];
        factor[i * d + j] = entry * factor[i * d + i];
      }
      for (int j = 0; j <= i; ++j) whitener[i * d + j] = float(seen[i] * factor[i * d + j]);
      log_peak += seen[i] * (log(factor[i * d + i]) - 0.5 * kLogTwoPi);
    }
    whitener[d * d] = float(log_peak);
  }
}
STAGE(multivariate_normal_patterns, MultivariateNormal, per_tile)

DEVICE void multivariate_normal_predict(Task task, const Chain& chain, const MultivariateNormal& likelihood) {
  int d = likelihood.n_columns;
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    // Rows with one pattern are the rule, and they need no gather.
    I32 patterns = at.load(likelihood.row_pattern);
    int first = likelihood.row_pattern[at.first], width = d * d + 1;
    bool mixed = any_lane(at.keep(patterns - first) != 0);
    auto entry = [&](int cell) {
      return mixed ? at.gather(likelihood.whiteners, patterns * width + cell)
                   : splat(likelihood.whiteners[first * width + cell]);
    };
    F32 total = entry(d * d);
    for (int i = 0; i < d; ++i) {
      F32 white = F32{};
      for (int j = 0; j <= i; ++j) {
        white += entry(i * d + j) * (at.load(likelihood.y.row(j, chain.n_rows)) - float(likelihood.m0[j]));
      }
      total -= 0.5f * white * white;
    }
    at.store(chain.log_predictive, larger(total, splat(-1e29f)));
  }
}
STAGE(multivariate_normal_predict, MultivariateNormal, per_tile)
