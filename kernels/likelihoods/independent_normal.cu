// y ~ N(mean, variance), with mean ~ N(m0, s0^2) and variance ~ InvGamma(a0, b0) independent.
// The features are y and y^2.
//
// A cluster draws its mean given its last variance, then its variance given that mean. One row's predictive
// density, and the variance of a cluster that it opens, come from a quadrature. Auxiliary atoms would be
// inexact: a row that is alone on an atom of the dust would have to be offered that atom again.
#include "core/allocate.cuh"
#include "likelihoods/normal_space.cuh"
#include "samplers/moves/split_merge.cuh"

struct IndependentNormal {
  HYPER(m0);
  HYPER(s0);
  HYPER(a0);
  HYPER(b0);
  INPUT(float, y, rows);
  KEPT(float, mean, atoms);
  KEPT(float, variance, atoms);
  STATE(float, log_peak, atoms);
  STATE(float, half_precision, atoms);
  SCRATCH(double, carried, atoms);  // each cluster's variance before its update
  SCRATCH(float, node_sums, rows* has_dust);
};
LIKELIHOOD(independent_normal, IndependentNormal, NormalRows<IndependentNormal>)

struct IndependentSpace : NormalSpace<IndependentNormal> {
  // Its `k0` is the mean's precision itself.
  DEVICE IndependentSpace(Team team, const Chain& chain, const IndependentNormal& part)
      : NormalSpace(team, part, chain.n_rows, 1 / square(part.s0[0])) {}

  DEVICE Coordinate coordinate(int c) const {
    Coordinate axis = NormalSpace::coordinate(c);
    if (c == 0) axis.prior_rows *= variances.b0 / variances.a0;
    return axis;
  }
  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    F32 shift = at.load(points[0]) - m0, slope,
        of_variance = variances.log_density(at.load(points[1]), slope);
    at.store(gradient[0], -k0 * shift);
    at.store(gradient[1], slope);
    return of_variance + log_constant - 0.5f * k0 * shift * shift;
  }
};
JUMPS(independent_normal, IndependentNormal, NormalRows<IndependentNormal>, IndependentSpace)

// A trapezoid rule in log(variance) for N(y; m0, s0^2 + variance) InvGamma(variance; a0, b0). It holds five
// digits for (y - m0)^2 up to `farthest`, however the nodes are shifted.
struct VarianceGrid {
  double a0, log_typical, mean_variance, log_constant, first, step;
  int n_nodes;

  struct Node {
    double variance, log_peak, half_precision;
  };

  DEVICE VarianceGrid(const IndependentNormal& likelihood, double farthest)
      : a0(likelihood.a0[0]),
        log_typical(log(likelihood.b0[0] / a0)),
        mean_variance(square(likelihood.s0[0])) {
    // The integrand's mode lies between those for a row at m0 and for the farthest row with s0 = 0. Past it,
    // it falls as variance^-a0 until the variance exceeds s0^2, and as variance^-(a0 + 1/2) from there.
    double b0 = likelihood.b0[0], shape = a0 + 0.5, mode = log((b0 + 0.5 * farthest) / a0);
    double plateau = clamp_to(log(mean_variance) - mode, 0.0, 12 / a0);
    double last = mode + plateau + (12 - a0 * plateau) / shape + 5 / sqrt(shape);
    first = log(b0 / (shape + 5 * sqrt(shape) + 12));
    n_nodes = int(clamp_to((last - first) * sqrt(a0 + 4) / 1.2, 1.0, 4096.0)) + 1;
    step = (last - first) / n_nodes;
    log_constant = a0 * log(a0) - a0 - log_gamma(a0) + log(step) - 0.5 * kLogTwoPi;
  }

  DEVICE Node node(double position) const {
    double log_variance = first + position * step, variance = exp(log_variance),
           gap = log_typical - log_variance;
    double total = mean_variance + variance;
    return {variance, log_constant + a0 * (gap - expm1(gap)) - 0.5 * log(total), 0.5 / total};
  }
};

// The variance given one row. A node of a uniformly shifted grid has the law of the integrand itself.
DEVICE_CALL double draw_lone_variance(Random& random, const IndependentNormal& likelihood, double y) {
  double distance = square(y - likelihood.m0[0]), shift = random.uniform(), best = -1e300, variance = 1;
  VarianceGrid grid(likelihood, distance);
  for (int i = 0; i < grid.n_nodes; ++i) {
    VarianceGrid::Node node = grid.node(i + shift);
    double score = node.log_peak - node.half_precision * distance - log(random.exponential());  // Gumbel
    if (score > best) best = score, variance = node.variance;
  }
  return variance;
}

DEVICE NormalSums cluster_sums(const Chain& chain, int atom) {
  if (atom >= chain.n_clusters[0]) return {0, 0, 0};
  return {double(chain.sizes[atom]), chain.statistics[2 * atom], chain.statistics[2 * atom + 1]};
}

DEVICE void carry_variances(Task task, const Chain& chain, const IndependentNormal& likelihood) {
  for (int k : task.team.each(chain.n_clusters[0])) {
    Random random = task.random(2, k);
    NormalSums sums = cluster_sums(chain, k);
    if (chain.origin[k] != kNewCluster) {
      likelihood.carried[k] = likelihood.variance[chain.origin[k]];
    } else if (sums.n == 1) {
      likelihood.carried[k] = draw_lone_variance(random, likelihood, sums.sum);
    } else {  // only a start makes such a cluster, so any likely value serves
      double squares = sums.squares_about(sums.sum / sums.n);
      likelihood.carried[k] = (2 * likelihood.b0[0] + squares) / (2 * likelihood.a0[0] + sums.n);
    }
  }
  task.team.sync();
}

DEVICE void draw_independent_atoms(Task task, const Chain& chain, const IndependentNormal& likelihood,
                                   Range atoms) {
  double m0 = likelihood.m0[0], prior_precision = 1 / square(likelihood.s0[0]);
  for (int atom : task.team.each(atoms)) {
    Random random = task.random(0, atom);
    NormalSums sums = cluster_sums(chain, atom);
    double weight = sums.n > 0 ? 1 / likelihood.carried[atom] : 0,
           precision = prior_precision + weight * sums.n;
    double mean = m0 + weight * (sums.sum - sums.n * m0) / precision + random.normal() / sqrt(precision);
    double scale = likelihood.b0[0] + 0.5 * sums.squares_about(mean);
    double log_variance = log(scale) - random.log_of_gamma(likelihood.a0[0] + 0.5 * sums.n);
    log_variance = clamp_to(log_variance, double(kLeastLogVariance), double(kMostLogVariance));
    likelihood.mean[atom] = float(mean);
    likelihood.variance[atom] = float(exp(log_variance));
    likelihood.half_precision[atom] = 0.5f / likelihood.variance[atom];
    likelihood.log_peak[atom] = float(-0.5 * (log_variance + kLogTwoPi));
  }
  task.team.sync();
}

// m0, s0, a0 and b0 in turn, given the occupied atoms.
DEVICE void update_independent_base(Task task, const Chain& chain, const IndependentNormal& likelihood) {
  Team team = task.team;
  Random random = task.random(1);
  int k = chain.n_clusters[0];
  F64 sum = F64{}, squares = F64{}, half_precision = F64{}, log_peak = F64{};
  for (WideLanes at : team.wide(k)) {
    sum += at.load(likelihood.mean), squares += square(at.load(likelihood.mean));
    half_precision += at.load(likelihood.half_precision), log_peak += at.load(likelihood.log_peak);
  }
  update_normal_law(team, random, NormalSums{double(k), team.sum(sum), team.sum(squares)},
                    likelihood.m0_prior, likelihood.m0[0], likelihood.s0_prior, likelihood.s0[0]);
  double log_precision = k * kLogTwoPi + 2 * team.sum(log_peak);
  update_gamma_base(team, random, likelihood, k, 2 * team.sum(half_precision), log_precision);
}

DEVICE void independent_normal_atoms(Task task, const Chain& chain, const IndependentNormal& likelihood) {
  carry_variances(task, chain, likelihood);
  draw_independent_atoms(task, chain, likelihood, {0, chain.n_clusters[0]});
  update_independent_base(task, chain, likelihood);
  draw_independent_atoms(task, chain, likelihood, {chain.n_clusters[0], chain.n_atoms[0]});
}
STAGE(independent_normal_atoms, IndependentNormal, per_chain)

// Adds the nodes' terms on the log scale, a node at a time, so that each node is worked out once for a tile.
DEVICE void independent_normal_predict(Task task, const Chain& chain, const IndependentNormal& likelihood) {
  Team team = task.team;
  Range rows = chain.tile(task.index);
  float m0 = float(likelihood.m0[0]);
  F32 farthest = F32{};
  for (Lanes at : team.lanes(rows)) {
    farthest = larger(farthest, at.keep(fabs(at.load(likelihood.y) - m0)));
    at.store(chain.log_predictive, kLogZero);
    at.store(likelihood.node_sums, 0.0f);
  }
  VarianceGrid grid(likelihood, square(double(team.max(farthest))));
  for (int i = 0; i < grid.n_nodes; ++i) {
    VarianceGrid::Node node = grid.node(i + 0.5);
    float log_peak = float(node.log_peak), gain = float(sqrt(node.half_precision));
    for (Lanes at : team.lanes(rows)) {
      F32 term = larger(log_peak - square(gain * (at.load(likelihood.y) - m0)), splat(kLogZero));
      F32 top = at.load(chain.log_predictive), sum = at.load(likelihood.node_sums),
          ratio = fast_exp(-fabs(term - top));
      at.store(likelihood.node_sums, select(term > top, sum * ratio + 1.0f, sum + ratio));
      at.store(chain.log_predictive, larger(term, top));
    }
  }
  for (Lanes at : team.lanes(rows)) {
    at.store(chain.log_predictive, at.load(chain.log_predictive) + log(at.load(likelihood.node_sums)));
  }
}
STAGE(independent_normal_predict, IndependentNormal, per_tile)
