// y ~ N(mean, covariance), with covariance ~ InvWishart(df, diag(scale)) and mean ~ N(m0, covariance / k0).
// The features are each y_i, then each y_i y_j for j <= i, with zero for a missing entry; then, if any entry
// is missing, whether each y_i is there. Missing entries are integrated out of every density, and drawn
// afresh for each update of the atoms.
#include "core/allocate.cuh"
#include "likelihoods/cholesky.cuh"
#include "likelihoods/coordinate_laws.cuh"
#include "likelihoods/full_normal_space.cuh"
#include "samplers/moves/split_merge.cuh"

struct FullRows {
  const FullNormal& likelihood;
  Lanes at;
  int n_rows, d;
  I32 gaps;
  bool has_gaps;
  // An atom's scores share most of their work, and are asked for one after another.
  mutable int scored = -1;
  mutable F32 scores[kMostColumns + triangle(kMostColumns)];

  DEVICE FullRows(const Chain& chain, const FullNormal& likelihood, Lanes at)
      : likelihood(likelihood),
        at(at),
        n_rows(chain.n_rows),
        d(likelihood.n_columns),
        gaps(at.load(likelihood.gaps)),
        has_gaps(any_lane(gaps != 0)) {}

  DEVICE void whiten_for(int atom, F32* z) const {
    auto shift = [&](int p) {
      F32 value = at.load(likelihood.y.row(p, n_rows)) - likelihood.mean[atom * d + p];
      return has_gaps ? select((gaps >> p & 1) != 0, 0.0f, value) : value;
    };
    whiten(likelihood.whitener_of(atom), d, shift, z);
  }

  DEVICE F32 log_density(int atom) const {
    F32 z[kMostColumns], total = splat(likelihood.log_peak[atom]);
    whiten_for(atom, z);
    if (has_gaps) total += GapSpan<F32>(likelihood.whitener_of(atom), d, gaps, z).log_volume;
    for (int i = 0; i < d; ++i) total -= 0.5f * z[i] * z[i];
    return larger(total, splat(-1e29f));
  }

  DEVICE F32 score(int atom, int c) const {
    if (atom != scored) work_out_scores(scored = atom);
    return scores[c];
  }

  // The mean, over the missing entries, of a whole row's scores. Those are linear in z and z z'.
  DEVICE_CALL void work_out_scores(int atom) const {
    Array<float> w = likelihood.whitener_of(atom);
    F32 z[kMostColumns], x[kMostColumns];
    whiten_for(atom, z);
    GapSpan<F32> span(w, has_gaps ? d : 0, gaps, z);
    unwhiten(w, d, 0, z, x);
    for (int i = 0; i < d; ++i) {
      F32 pull = w[i * d + i] * z[i];
      scores[2 * i] = pull, scores[2 * i + 1] = 0.5f * (z[i] * z[i] - 1.0f);
      for (int j = 0; j < i; ++j) {
        scores[2 * j] += w[i * d + j] * z[i];
        scores[slope_coordinate(d, i, j)] = pull * x[j];
      }
    }
    for (int p = 0; span.columns >> p; ++p) {
      if (!span.has(p)) continue;
      const F32* unit = span.direction(p);
      unwhiten(w, d, p, unit, x);
      for (int i = p; i < d; ++i) {
        scores[2 * i + 1] += 0.5f * unit[i] * unit[i];
        for (int j = p; j < i; ++j) scores[slope_coordinate(d, i, j)] += w[i * d + i] * unit[i] * x[j];
      }
    }
  }
};
LIKELIHOOD(full_normal, FullNormal, FullRows)
JUMPS(full_normal, FullNormal, FullRows, FullSpace)

// ---- The missing entries

DEVICE void draw_gaps_given_atom(Random& random, const FullNormal& likelihood, int atom, int gaps,
                                 Array<float> y) {
  int d = likelihood.n_columns;
  Array<float> w = likelihood.whitener_of(atom), mean = likelihood.mean.row(atom, d);
  float z[kMostColumns], x[kMostColumns];
  whiten(w, d, [&](int p) { return gaps >> p & 1 ? 0.0f : y[p] - mean[p]; }, z);
  GapSpan<float> span(w, d, gaps, z);
  for (int p = 0; p < d; ++p) {
    if (!span.has(p)) continue;
    float noise = float(random.normal());
    for (int i = p; i < d; ++i) z[i] += noise * span.direction(p)[i];
  }
  unwhiten(w, d, 0, z, x);
  for (int p = 0; p < d; ++p) {
    if (span.has(p)) y[p] = mean[p] + x[p];
  }
}

// A row from the dust has no atom yet, so its gaps come from the predictive t distribution given its other
// entries. Larger clusters lack an atom only where the warm-up has set their labels; their own moments serve.
DEVICE void draw_gaps_without_atom(Random& random, const Chain& chain, const FullNormal& likelihood,
                                   int cluster, int gaps, Array<float> y) {
  int d = likelihood.n_columns;
  double freedom = likelihood.df[0] - d + 1, squares = 1 + 1 / likelihood.k0[0];
  for (int p = 0; p < d; ++p) {
    if (!(gaps >> p & 1)) freedom += 1, squares += square(y[p] - likelihood.m0[p]) / likelihood.scale[p];
  }
  double stretch = squares / (2 * random.gamma(0.5 * freedom));
  Array<double> sums = chain.statistics.row(cluster, chain.n_features);
  for (int p = 0; p < d; ++p) {
    if (!(gaps >> p & 1)) continue;
    double n = sums[likelihood.n_coordinates + p], centre = n ? sums[p] / n : likelihood.m0[p];
    double variance =
        n ? fabs(sums[d + triangle(p, p)] / n - centre * centre) : stretch * likelihood.scale[p];
    y[p] = float(centre + sqrt(variance) * random.normal());
  }
}

DEVICE void full_normal_complete(Task task, const Chain& chain, const FullNormal& likelihood) {
  if (!likelihood.has_gaps) return;
  Team team = task.team;
  Range rows = chain.tile(task.index);
  int d = likelihood.n_columns, width = d * (d + 1);
  for (int row : team.each(rows)) {
    int gaps = likelihood.gaps[row], cluster = chain.labels[row], atom = chain.origin[cluster];
    if (!gaps) continue;
    Random random = task.random(0, row);
    Array<float> y = likelihood.completed.row(row, d);
    for (int p = 0; p < d; ++p) y[p] = likelihood.y.row(p, chain.n_rows)[row];
    if (atom == kNewCluster) {
      draw_gaps_without_atom(random, chain, likelihood, cluster, gaps, y);
    } else {
      draw_gaps_given_atom(random, likelihood, atom, gaps, y);
    }
  }
  Array<double> sums = likelihood.gap_sums.row(task.index, int64(chain.capacity) * width);
  for (WideLanes at : team.wide(chain.n_clusters[0] * width)) at.store(sums, 0.0);
  team.sync();
  for (int p : team.each(d)) {
    for (int row = rows.begin; row < rows.end; ++row) {
      int gaps = likelihood.gaps[row];
      if (!(gaps >> p & 1)) continue;
      Array<float> y = likelihood.completed.row(row, d);
      Array<double> own = sums.row(chain.labels[row] * d + p, d + 1);
      // Entries (p, q) and (q, p) are added later, so a product of two drawn entries counts half in each.
      for (int q = 0; q < d; ++q) own[q] += (gaps >> q & 1 ? 0.5 : 1.0) * y[p] * y[q];
      own[d] += y[p];
    }
  }
}
STAGE(full_normal_complete, FullNormal, per_tile)

// ---- The atoms

// A cluster's sums of y_i, and of y_i y_j in the lower triangle.
DEVICE void completed_sums(const Chain& chain, const FullNormal& likelihood, int cluster, double* sum,
                           Array<double> products) {
  int d = likelihood.n_columns;
  Array<double> seen = chain.statistics.row(cluster, chain.n_features);
  for (int i = 0; i < d; ++i) {
    sum[i] = seen[i];
    for (int j = 0; j <= i; ++j) products[i * d + j] = seen[d + triangle(i, j)];
  }
  for (int tile = 0; likelihood.has_gaps && tile < chain.n_tiles; ++tile) {
    Array<double> drawn = likelihood.gap_sums.row(int64(tile) * chain.capacity + cluster, d * (d + 1));
    for (int i = 0; i < d; ++i) {
      sum[i] += drawn[i * (d + 1) + d];
      for (int j = 0; j <= i; ++j) products[i * d + j] += drawn[i * (d + 1) + j] + drawn[j * (d + 1) + i];
    }
  }
}

// Of a column's sum of squares, this share is added to its scatter. It is about what float32 rounds away of
// the rows, and keeps the matrix positive definite where they lie in a plane, or very far out.
constexpr double kRoundingShare = 1e-13;
// Of a chi-square variate, so that a covariance stays within float32 where df is barely over d - 1.
constexpr double kLeastChiSquare = 1e-20;

// With n rows of mean m and scatter matrix S, and k = k0 + n:
//   covariance ~ InvWishart(df + n, diag(scale) + S + (k0 n / k) (m - m0)(m - m0)')
//   mean ~ N((k0 m0 + n m) / k, covariance / k)
// If that matrix is L L', then W = A L^-1 for Bartlett's lower triangular A.
DEVICE_CALL void draw_full_atom(Random random, const Chain& chain, const FullNormal& likelihood, int atom) {
  int d = likelihood.n_columns, n = atom < chain.n_clusters[0] ? chain.sizes[atom] : 0;
  Array<double> factor = likelihood.factors.row(2 * atom, d * d),
                w = likelihood.factors.row(2 * atom + 1, d * d);
  double k0 = likelihood.k0[0], k = k0 + n, shift[kMostColumns], noise[kMostColumns];
  double* centre = noise;  // until the mean is drawn
  if (n) completed_sums(chain, likelihood, atom, centre, factor);
  for (int i = 0; i < d; ++i) {
    centre[i] = n ? centre[i] / n : 0, shift[i] = centre[i] - likelihood.m0[i];
    double own = likelihood.scale[i] + (n ? kRoundingShare * factor[i * d + i] : 0);
    for (int j = 0; j <= i; ++j) {
      double scatter = n ? factor[i * d + j] - n * centre[i] * centre[j] : 0;
      factor[i * d + j] = scatter + k0 * n / k * shift[i] * shift[j] + (j == i ? own : 0);
    }
  }
  factorise(factor, d);
  double log_peak = -0.5 * d * kLogTwoPi;
  for (int i = 0; i < d; ++i) {
    double chi_square = 2 * random.gamma(0.5 * (likelihood.df[0] + n - d + 1 + i));
    for (int j = i; j >= 0; --j) {
      double entry =
          j < i ? random.normal() : sqrt(chi_square > kLeastChiSquare ? chi_square : kLeastChiSquare);
      for (int l = j + 1; l <= i; ++l) entry -= w[i * d + l] * factor[l * d + j];
      w[i * d + j] = entry * factor[j * d + j];
      likelihood.whitener_of(atom)[i * d + j] = float(w[i * d + j]);
    }
    log_peak += log(w[i * d + i]);
  }
  likelihood.log_peak[atom] = float(log_peak);

  Array<double> root = factor, covariance = likelihood.covariance.row(atom, d * d);  // root = W^-1
  for (int i = 0; i < d; ++i) {
    double deviation = 0;
    noise[i] = random.normal();
    for (int j = 0; j <= i; ++j) {
      double entry = j == i;
      for (int l = j; l < i; ++l) entry -= w[i * d + l] * root[l * d + j];
      root[i * d + j] = entry / w[i * d + i];
      deviation += root[i * d + j] * noise[j];
      double product = 0;
      for (int l = 0; l <= j; ++l) product += root[i * d + l] * root[j * d + l];
      covariance[i * d + j] = covariance[j * d + i] = product;
    }
    likelihood.mean[atom * d + i] = float(likelihood.m0[i] + n / k * shift[i] + deviation / sqrt(k));
  }
}

// m0, k0, df and scale, given the occupied atoms.
DEVICE void update_full_base(Team team, Random& random, const FullNormal& likelihood, int n_clusters) {
  int d = likelihood.n_columns;
  auto sum_over_clusters = [&](auto term) {  // of term(row i of W, cluster, i), over i too
    double total = 0;
    for (int k : team.each(n_clusters)) {
      for (int i = 0; i < d; ++i) total += term(likelihood.factors.row((2 * k + 1) * d + i, d), k, i);
    }
    return team.sum(total);
  };
  auto white_mean = [&](Array<double> w, int k, int i) {
    double total = 0;
    for (int j = 0; j <= i; ++j) total += w[j] * (likelihood.mean[k * d + j] - likelihood.m0[j]);
    return total;
  };
  double k0 = likelihood.k0[0], df = likelihood.df[0], log_scales = 0;
  for (int p = 0; p < d; ++p) {
    double precision =
        sum_over_clusters([&](Array<double> w, int, int i) { return i < p ? 0 : w[p] * w[p]; });
    if (Hyperprior law = law_of(likelihood.m0_laws, p); law.random()) {
      double m0 = likelihood.m0[p], pull = sum_over_clusters([&](Array<double> w, int k, int i) {
                                      return i < p ? 0 : w[p] * white_mean(w, k, i);
                                    });
      team.write(likelihood.m0[p],
                 update_normal_form(random, law, m0, k0 * (pull + precision * m0), k0 * precision));
    }
    Hyperprior law = law_of(likelihood.scale_laws, p);
    double scale =
        update_gamma_form(random, law, likelihood.scale[p], 0.5 * n_clusters * df, 0.5 * precision);
    team.write(likelihood.scale[p], scale);
    log_scales += log(0.5 * scale);
  }
  double squares =
      sum_over_clusters([&](Array<double> w, int k, int i) { return square(white_mean(w, k, i)); });
  team.write(likelihood.k0[0],
             update_gamma_form(random, likelihood.k0_prior, k0, 0.5 * n_clusters * d, 0.5 * squares));
  if (!likelihood.df_prior.random()) return;
  double slope = 0.5 * n_clusters * log_scales +
                 sum_over_clusters([](Array<double> w, int, int i) { return log(w[i]); });
  team.write(likelihood.df[0], update_hyper(random, likelihood.df_prior, df, [&](double value) {
               double total = value * slope;
               for (int i = 0; i < d; ++i) total -= n_clusters * log_gamma(0.5 * (value - i));
               return total;
             }));
}

// The occupied atoms, the hyperparameters given those, then the fresh atoms.
DEVICE void full_normal_atoms(Task task, const Chain& chain, const FullNormal& likelihood) {
  int n_clusters = chain.n_clusters[0];
  for (int k : task.team.each(n_clusters)) draw_full_atom(task.random(0, k), chain, likelihood, k);
  task.team.sync();
  Random random = task.random(1);
  update_full_base(task.team, random, likelihood, n_clusters);
  for (int atom : task.team.each({n_clusters, chain.n_atoms[0]})) {
    draw_full_atom(task.random(0, atom), chain, likelihood, atom);
  }
}
STAGE(full_normal_atoms, FullNormal, per_chain)

// The entries that a row has are jointly t, with df - d + 1 degrees of freedom and a diagonal scale matrix.
DEVICE void full_normal_predict(Task task, const Chain& chain, const FullNormal& likelihood) {
  int d = likelihood.n_columns;
  double shape = 0.5 * (likelihood.df[0] - d + 1), widening = 1 + 1 / likelihood.k0[0];
  double log_widths[kMostColumns], constant = -log_gamma(shape), of_whole = log_gamma(shape + 0.5 * d);
  for (int p = 0; p < d; ++p) log_widths[p] = 0.5 * log(kPi * widening * likelihood.scale[p]);
  for (WideLanes at : task.team.wide(chain.tile(task.index))) {
    F64 total = splat(constant), power = splat(shape), squares = F64{};
    for (int p = 0; p < d; ++p) {
      auto feature = [&](int number) { return at.load(chain.features.row(number, chain.n_rows)); };
      F64 seen = likelihood.has_gaps ? feature(likelihood.n_coordinates + p) : splat(1.0);
      total -= seen * log_widths[p], power += 0.5 * seen;
      squares += seen * square(feature(p) - likelihood.m0[p]) * (1 / (widening * likelihood.scale[p]));
    }
    total += likelihood.has_gaps ? log_gamma(power) : splat(of_whole);
    at.store(chain.log_predictive, total - power * log1p(squares));
  }
}
STAGE(full_normal_predict, FullNormal, per_tile)
