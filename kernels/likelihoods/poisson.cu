// y ~ Poisson(rate), with rate ~ Gamma(a0, b0). The one feature is y.
#include "core/allocate.cuh"
#include "likelihoods/gamma_base.cuh"
#include "likelihoods/poisson.cuh"
#include "core/coordinates.cuh"
#include "samplers/moves/split_merge.cuh"

struct PoissonRows {
  const Poisson& likelihood;
  F32 y, log_y, log_y_rest, log_peak;
  DEVICE PoissonRows(const Chain&, const Poisson& likelihood, Lanes at)
      : likelihood(likelihood),
        y(at.load(likelihood.y)),
        log_y(at.load(likelihood.log_y)),
        log_y_rest(at.load(likelihood.log_y_rest)),
        log_peak(at.load(likelihood.log_peak)) {}
  DEVICE PoissonRows(const Poisson& likelihood, F32 y)
      : likelihood(likelihood), y(y), log_y(log(larger(y, splat(1.0f)))), log_y_rest(), log_peak() {}
  DEVICE F32 log_density(int atom) const {
    F32 log_ratio = (likelihood.log_rate[atom] - log_y) + (likelihood.log_rate_rest[atom] - log_y_rest);
    return log_peak + (y * log_ratio - (likelihood.rate[atom] - y));
  }
  DEVICE F32 score(int atom, int) const {
    return (y - likelihood.rate[atom]) * likelihood.log_rate_slope[atom];
  }
};
LIKELIHOOD(poisson, Poisson, PoissonRows)

DEVICE void set_rate(const Poisson& likelihood, int atom, double log_rate) {
  float rate = float(exp(log_rate));
  if (rate > 1) log_rate = log(double(rate));  // of the rounded rate, so that the two terms cancel
  likelihood.rate[atom] = rate;
  likelihood.log_rate[atom] = float(log_rate);
  likelihood.log_rate_rest[atom] = float(log_rate - double(float(log_rate)));
}

// rate = softplus(u)^2, so that a row tells about as much of u whatever the rate is.
struct PoissonSpace {
  static constexpr bool kBinned = true;
  Team team;
  const Poisson& part;
  float rows, a0, log_typical, log_constant;

  DEVICE PoissonSpace(Team team, const Chain& chain, const Poisson& part)
      : team(team),
        part(part),
        rows(float(chain.n_rows)),
        a0(float(part.a0[0])),
        log_typical(float(log(part.a0[0] / part.b0[0]))),
        log_constant(float(log_gamma_peak(part.a0[0]))) {}

  DEVICE Coordinate coordinate(int) const {
    return {0.5f, rows, float(part.b0[0]) + (a0 < 1 ? a0 : 1), false};
  }
  DEVICE Range seen_by(int) const { return {0, 1}; }

  template <class V>
  static DEVICE V log_root(V u) {
    return select(u < -17.0f, u, log(softplus(select(u < -17.0f, V{}, u))));
  }
  // The logarithm of d log(rate) / du.
  template <class V>
  static DEVICE V log_slope(V u) {
    return 0.693147181f - softplus(-u) - log_root(u);
  }

  DEVICE void read(Points points, int count) const {
    for (int atom : team.each(count)) {
      double half = 0.5 * (double(part.log_rate[atom]) + part.log_rate_rest[atom]), root = exp(half);
      points[0][atom] = float(half < -17 ? half : root + log(-expm1(-root)));
    }
  }
  DEVICE void write(Points points, int count, int first) const {
    for (int atom : team.each(count)) {
      set_rate(part, first + atom, 2 * log_root(double(points[0][atom])));
      part.log_rate_slope[first + atom] = float(exp(log_slope(double(points[0][atom]))));
    }
  }

  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    F32 u = at.load(points[0]), log_rate = 2.0f * log_root(u), gap = log_rate - log_typical;
    F32 excess = exp(gap) - 1.0f, stretch = log_slope(u);
    at.store(gradient[0], exp(-softplus(u)) - (a0 * excess + 0.5f) * exp(stretch));
    return select(log_rate < 60.0f, log_constant - a0 * (excess - gap) + stretch, kLogZero);
  }
};
JUMPS(poisson, Poisson, PoissonRows, PoissonSpace)

// rate_k ~ Gamma(a0 + the sum of y, b0 + n_k), where a fresh atom has no rows.
DEVICE void draw_rates(Task task, const Chain& chain, const Poisson& likelihood, Range atoms) {
  for (int atom : task.team.each(atoms)) {
    double shape = likelihood.a0[0], exposure = likelihood.b0[0];
    if (atom < chain.n_clusters[0]) shape += chain.statistics[atom], exposure += chain.sizes[atom];
    double log_rate = clamp_to(task.random(0, atom).log_of_gamma(shape) - log(exposure), -1e15, 60.0);
    set_rate(likelihood, atom, log_rate);
  }
  task.team.sync();
}

// The occupied atoms, a0 and b0 given those, then the fresh atoms.
DEVICE void poisson_atoms(Task task, const Chain& chain, const Poisson& likelihood) {
  Team team = task.team;
  int n_clusters = chain.n_clusters[0];
  draw_rates(task, chain, likelihood, {0, n_clusters});
  F64 sum = F64{}, sum_of_logs = F64{};
  for (WideLanes at : team.wide(n_clusters)) {
    sum += at.load(likelihood.rate);
    sum_of_logs += at.load(likelihood.log_rate);
  }
  Random random = task.random(1);
  update_gamma_base(team, random, likelihood, n_clusters, team.sum(sum), team.sum(sum_of_logs));
  draw_rates(task, chain, likelihood, {n_clusters, chain.n_atoms[0]});
}
STAGE(poisson_atoms, Poisson, per_chain)

// The negative binomial law of a count whose rate is integrated out.
DEVICE void poisson_predict(Task task, const Chain& chain, const Poisson& likelihood) {
  double a0 = likelihood.a0[0], b0 = likelihood.b0[0];
  double constant = -a0 * log1p(1 / b0) - log_gamma(a0), slope = -log1p(b0);
  for (WideLanes at : task.team.wide(chain.tile(task.index))) {
    F64 y = at.load(chain.features);
    at.store(chain.log_predictive, constant + slope * y + (log_gamma(y + a0) - log_gamma(y + 1.0)));
  }
}
STAGE(poisson_predict, Poisson, per_tile)
