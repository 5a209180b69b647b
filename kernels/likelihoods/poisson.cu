// y ~ Poisson(rate), with rate ~ Gamma(a0, b0). The one feature is y.
#include "core/allocate.cuh"
#include "likelihoods/gamma_base.cuh"
#include "likelihoods/poisson.cuh"

struct PoissonRows {
  const Poisson& likelihood;
  F32 y, log_y, log_y_rest, log_peak;
  DEVICE PoissonRows(const Chain&, const Poisson& likelihood, Lanes at)
      : likelihood(likelihood),
        y(at.load(likelihood.y)),
        log_y(at.load(likelihood.log_y)),
        log_y_rest(at.load(likelihood.log_y_rest)),
        log_peak(at.load(likelihood.log_peak)) {}
  DEVICE F32 log_density(int atom) const {
    F32 log_ratio = (likelihood.log_rate[atom] - log_y) + (likelihood.log_rate_rest[atom] - log_y_rest);
    return log_peak + (y * log_ratio - (likelihood.rate[atom] - y));
  }
};
LIKELIHOOD(poisson, Poisson, PoissonRows)

// rate_k ~ Gamma(a0 + the sum of y, b0 + n_k), where a fresh atom has no rows.
DEVICE void draw_rates(Task task, const Chain& chain, const Poisson& likelihood, Range atoms) {
  for (int atom : task.team.each(atoms)) {
    double shape = likelihood.a0[0], exposure = likelihood.b0[0];
    if (atom < chain.n_clusters[0]) shape += chain.statistics[atom], exposure += chain.sizes[atom];
    double log_rate = clamp_to(task.random(0, atom).log_of_gamma(shape) - log(exposure), -1e15, 60.0);
    float rate = float(exp(log_rate));
    if (rate > 1) log_rate = log(double(rate));  // of the rounded rate, so that the two terms cancel
    likelihood.rate[atom] = rate;
    likelihood.log_rate[atom] = float(log_rate);
    likelihood.log_rate_rest[atom] = float(log_rate - double(float(log_rate)));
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
