// y ~ N(mean_j, variance_j) in group j. An atom's variances are independent InvGamma(a0, b0), and
// z_j = (mean_j - m0) sqrt(k0 / variance_j) is N(0, R) (Ascolani, Franzolini, Lijoi and Prunster).
//
// An atom's steps: each (variance_j, z_j) given the other z, then z given the variances. One that has no past
// takes its variances with all z integrated out, which is exact for the one row that took the dust.
#include "core/allocate.cuh"
#include "likelihoods/group_sums.cuh"
#include "likelihoods/links.cuh"
#include "likelihoods/correlated_space.cuh"
#include "likelihoods/normal_space.cuh"
#include "samplers/moves/split_merge.cuh"

struct CorrelatedNormalScale {
  CONSTANT(int, n_pairs);
  HYPER(m0);
  HYPER(k0);
  HYPER(a0);
  HYPER(b0);
  HYPER(rho, n_pairs);
  INPUT(float, y, rows);
  KEPT(float, mean, atoms, groups);
  KEPT(float, variance, atoms, groups);
  STATE(float, log_peak, atoms, groups);
  STATE(float, half_precision, atoms, groups);
  STATE(double, deviations, atoms, groups);
  SCRATCH(double, carried, atoms, groups);  // each cluster's z, from the atom that it was
  SCRATCH(double, inverse_sd, atoms, groups);
  SCRATCH(double, piece_sums, tiles + groups, atoms, 2);
  SCRATCH(double, factors, atoms, groups, groups);
  SCRATCH(double, matrices, 2 * groups + 2, groups);
  SCRATCH(int, swapped_counts, atoms);
  SCRATCH(int, swapped_sizes, atoms);
};

struct CorrelatedScaleRows {
  const CorrelatedNormalScale& likelihood;
  int n_groups;
  SortedIndex group;
  F32 y;
  DEVICE CorrelatedScaleRows(const Chain& chain, const CorrelatedNormalScale& likelihood, Lanes at)
      : likelihood(likelihood),
        n_groups(chain.n_groups),
        group(at, chain.row_group),
        y(at.load(likelihood.y)) {}
  DEVICE F32 log_density(int atom) const {
    auto own = [&](Array<float> values) { return group.lookup(values.row(atom, n_groups)); };
    return own(likelihood.log_peak) - own(likelihood.half_precision) * square(y - own(likelihood.mean));
  }
  DEVICE F32 score(int atom, int c) const {
    int cell = atom * n_groups + c / 2;
    F32 shift = y - likelihood.mean[cell], pull = likelihood.half_precision[cell] * shift;
    return c % 2 == 0 ? 2.0f * pull : pull * shift - 0.5f;
  }
};
LIKELIHOOD(correlated_normal_scale, CorrelatedNormalScale, CorrelatedScaleRows)

// Each group's mean and log variance in turn.
struct CorrelatedScaleSpace {
  static constexpr bool kBinned = false;
  Team team;
  const Chain& chain;
  const CorrelatedNormalScale& part;
  Correlated base;
  LogVarianceBase variances;
  float m0, root_k0;

  DEVICE CorrelatedScaleSpace(Team team, const Chain& chain, const CorrelatedNormalScale& part)
      : team(team),
        chain(chain),
        part(part),
        base(team, chain, part, chain.n_groups),
        variances(part),
        m0(float(part.m0[0])),
        root_k0(float(sqrt(part.k0[0]))) {}

  DEVICE Coordinate coordinate(int c) const {
    float rows = float(chain.group(c / 2).size()), tie = float(base.inverse[c / 2 * (base.d + 1)]);
    return c % 2 ? Coordinate{1.414f, rows, 2 * variances.a0 + tie, false}
                 : Coordinate{1, rows, square(root_k0) * tie, true};
  }
  DEVICE Range seen_by(int j) const { return {2 * j, 2 * j + 2}; }

  DEVICE void read(Points points, int count) const {
    for (int atom : team.each(count)) {
      for (int j = 0; j < base.d; ++j) {
        points[2 * j][atom] = part.mean[atom * base.d + j];
        points[2 * j + 1][atom] = -2 * part.log_peak[atom * base.d + j] - float(kLogTwoPi);
      }
    }
  }
  DEVICE void write(Points points, int count, int first) const {
    for (int atom : team.each(count)) {
      for (int j = 0, cell = (first + atom) * base.d; j < base.d; ++j, ++cell) {
        float log_variance = points[2 * j + 1][atom], variance = exp(log_variance);
        part.mean[cell] = points[2 * j][atom], part.variance[cell] = variance;
        part.half_precision[cell] = 0.5f / variance;
        part.log_peak[cell] = -0.5f * (log_variance + float(kLogTwoPi));
        part.deviations[cell] = (part.mean[cell] - m0) * root_k0 / sqrt(variance);
      }
    }
  }

  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    auto gain = [&](int j) { return root_k0 * exp(-0.5f * at.load(points[2 * j + 1])); };
    F32 rest = F32{};
    F32 of_means = correlated_log_density(
        base, [&](int j) { return gain(j) * (at.load(points[2 * j]) - m0); },
        [&](int j, F32 z, F32 pull) {
          F32 slope;
          rest += variances.log_density(at.load(points[2 * j + 1]), slope) + log(gain(j));
          at.store(gradient[2 * j], -pull * gain(j));
          at.store(gradient[2 * j + 1], slope + 0.5f * (pull * z - 1.0f));
        });
    return of_means + rest;
  }
};
JUMPS(correlated_normal_scale, CorrelatedNormalScale, CorrelatedScaleRows, CorrelatedScaleSpace)

DEVICE void correlated_normal_scale_sums(Task task, const Chain& chain,
                                         const CorrelatedNormalScale& likelihood) {
  sum_pieces(task, chain, likelihood);
}
STAGE(correlated_normal_scale_sums, CorrelatedNormalScale, per_tile)

// A draw from x^power exp(linear x - quadratic x^2) on x > 0, where power > 0. The envelope replaces one
// concave term by its tangent, which leaves a normal or a gamma density.
DEVICE_CALL double draw_modified_half_normal(Random& random, double power, double linear, double quadratic) {
  bool normal = linear > 0;
  double shape = normal ? power : power + 1, root = sqrt(square(linear) + 8 * quadratic * shape);
  double touch = normal ? (root + linear) / (4 * quadratic) : 2 * shape / (root - linear);
  for (int attempt = 0; attempt < 200; ++attempt) {  // about two in three succeed
    double ratio =
        normal ? 1 + random.normal() / (touch * sqrt(2 * quadratic)) : random.large_gamma(shape) / shape;
    if (ratio <= 0) continue;
    double loss = normal ? power * (ratio - 1 - log(ratio)) : quadratic * square(touch * (ratio - 1));
    if (random.exponential() > loss) return touch * ratio;
  }
  return touch;
}

// 1 / sd for one group, where its z is N(centre, spread) a priori and is integrated out.
DEVICE double draw_inverse_sd(Random& random, NormalInverseGamma base, NormalSums sums, double centre,
                              double spread) {
  NormalInverseGamma law = NormalInverseGamma{base.m, base.k / spread, base.a, base.b}.given(sums);
  double linear = centre * sqrt(base.k) * (sums.sum - sums.n * base.m) / (spread * law.k);
  double drawn = linear == 0 ? sqrt(random.gamma(law.a) / law.b)
                             : draw_modified_half_normal(random, 2 * law.a - 1, linear, law.b);
  return clamp_to(drawn, exp(-0.5 * kMostLogVariance), exp(-0.5 * kLeastLogVariance));
}

DEVICE void draw_scaled_atoms(Task task, const Chain& chain, const CorrelatedNormalScale& likelihood,
                              const Correlated& base, Range atoms) {
  NormalInverseGamma law = base_measure(likelihood);
  int d = base.d;
  double root_k0 = sqrt(law.k);
  for (int atom : task.team.each(atoms)) {
    Random random = task.random(0, atom);
    Array<double> z = likelihood.carried.row(atom, d), inverse_sd = likelihood.inverse_sd.row(atom, d);
    auto evidence = [&](int j) {
      NormalSums sums = sums_in_group(chain, likelihood, atom, j);
      return Evidence{(sums.sum - sums.n * law.m) * inverse_sd[j] / root_k0, sums.n / law.k};
    };
    bool has_past = atom < base.n_clusters && chain.origin[atom] != kNewCluster;
    for (int j = 0; j < d; ++j) {
      double pull = 0, precision = has_past ? base.inverse[j * d + j] : 1;
      for (int i = 0; has_past && i < d; ++i) pull -= i == j ? 0 : base.inverse[j * d + i] * z[i];
      NormalSums sums = sums_in_group(chain, likelihood, atom, j);
      inverse_sd[j] = draw_inverse_sd(random, law, sums, pull / precision, 1 / precision);
      if (!has_past || j == d - 1) continue;
      Evidence found = evidence(j);
      precision += found.precision;
      z[j] = (pull + found.linear) / precision + random.normal() / sqrt(precision);
    }
    base.draw(random, atom, evidence);
    for (int j = 0; j < d; ++j) {
      double sd = 1 / inverse_sd[j];
      likelihood.mean[atom * d + j] = float(clamp_to(law.m + base.z(atom)[j] * sd / root_k0, -1e18, 1e18));
      likelihood.variance[atom * d + j] = float(sd * sd);
      likelihood.half_precision[atom * d + j] = float(0.5 * square(inverse_sd[j]));
      likelihood.log_peak[atom * d + j] = float(log(inverse_sd[j]) - 0.5 * kLogTwoPi);
    }
  }
  task.team.sync();
}

// m0, k0, a0, b0 and R in turn, given the occupied atoms.
DEVICE void update_scaled_base(Task task, const CorrelatedNormalScale& likelihood, const Correlated& base) {
  Team team = task.team;
  Random random = task.random(1);
  Range groups{0, base.d};
  int cells = base.n_clusters * base.d;
  double k0 = likelihood.k0[0], root_k0 = sqrt(k0);
  base.update_centre(random, likelihood.m0_prior, likelihood.m0[0], groups,
                     [&](int k, int j) { return root_k0 * likelihood.inverse_sd[k * base.d + j]; });
  if (likelihood.k0_prior.random()) {
    auto z = [&](int k, int j) { return base.z(k)[j]; };
    double rate = 0.5 * base.product(groups, z, z) / k0;
    double drawn = update_gamma_form(random, likelihood.k0_prior, k0, 0.5 * cells, rate),
           gain = sqrt(drawn / k0);
    base.rewrite(groups, [&](int k, int j) { return gain * z(k, j); });
    team.write(likelihood.k0[0], drawn);
  }
  F64 precision = F64{}, log_peak = F64{};
  for (WideLanes at : team.wide(cells)) {
    precision += square(at.load(likelihood.inverse_sd));
    log_peak += at.load(likelihood.log_peak);
  }
  double log_precision = 2 * team.sum(log_peak) + cells * kLogTwoPi;
  update_gamma_base(team, random, likelihood, cells, team.sum(precision), log_precision);
  base.update_correlations(random);
}

DEVICE void correlated_normal_scale_atoms(Task task, const Chain& chain,
                                          const CorrelatedNormalScale& likelihood) {
  Correlated base(task.team, chain, likelihood, chain.n_groups);
  for (int k : task.team.each(base.n_clusters)) {
    if (chain.origin[k] == kNewCluster) continue;
    for (int j = 0; j < base.d; ++j) likelihood.carried[k * base.d + j] = base.z(chain.origin[k])[j];
  }
  task.team.sync();
  draw_scaled_atoms(task, chain, likelihood, base, {0, base.n_clusters});
  update_scaled_base(task, likelihood, base);
  draw_scaled_atoms(task, chain, likelihood, base, {base.n_clusters, chain.n_atoms[0]});
}
STAGE(correlated_normal_scale_atoms, CorrelatedNormalScale, per_chain)

DEVICE void correlated_normal_scale_predict(Task task, const Chain& chain,
                                            const CorrelatedNormalScale& likelihood) {
  predict_student(task, chain, likelihood);
}
STAGE(correlated_normal_scale_predict, CorrelatedNormalScale, per_tile)

DEVICE void swap_atoms(Team team, const CorrelatedNormalScale& likelihood, int first, int second) {
  swap_cells(team, likelihood.mean, first, second);
  swap_cells(team, likelihood.variance, first, second);
  swap_cells(team, likelihood.log_peak, first, second);
  swap_cells(team, likelihood.half_precision, first, second);
}

DEVICE void correlated_normal_scale_swap(Task task, const Chain& chain,
                                         const CorrelatedNormalScale& likelihood) {
  swap_coordinates(task, chain, likelihood, false);
}
STAGE(correlated_normal_scale_swap, CorrelatedNormalScale, per_chain)

DEVICE void correlated_normal_scale_swap_weights(Task task, const Chain& chain,
                                                 const CorrelatedNormalScale& likelihood) {
  swap_coordinates(task, chain, likelihood, true);
}
STAGE(correlated_normal_scale_swap_weights, CorrelatedNormalScale, per_chain)

DEVICE void correlated_normal_scale_link(Task task, const Chain& chain, const Links& links) {
  link_clusters<CorrelatedNormalScale>(task, chain, links, [&](const Correlated& base, int atom) {
    draw_scaled_atoms(task, chain, *static_cast<const CorrelatedNormalScale*>(links.likelihood), base,
                      {atom, atom + 1});
  });
}
STAGE(correlated_normal_scale_link, Links, per_chain)
