// The marginal sampler of `hmfm` (Colombi, Argiento, Camerlenghi and Paci, section S4.3). With M, the weights
// and the atoms integrated out, and psi = prod_j (1 + u_j)^-gamma_j,
//
//   p(partition, u) = lam^(K - 1) (K + lam psi) e^(lam psi - lam)
//       prod_j [ u_j^(n_j - 1) / Gamma(n_j) (1 + u_j)^-(n_j + K gamma_j) prod_k (gamma_j)_{n_jk} ]
//
// Its steps share nothing with priors/hmfm.cu, so that each sampler checks the other.
#include "priors/hmfm.cuh"
#include "samplers/marginal/rules.cuh"

struct Marginal {
  LINK(Hmfm, prior);
  LINK(Seats, seats);
  STATE(double, log_u, groups);
  STATE(double, log_psi);
};

struct HmfmRule : Rule {
  Array<double> gammas;
  double log_rate, rate, gamma = 0;  // the rate is lam psi

  DEVICE explicit HmfmRule(const Marginal& sampler)
      : gammas(sampler.prior->gamma),
        log_rate(log(sampler.prior->lam[0]) + sampler.log_psi[0]),
        rate(exp(log_rate)) {}
  DEVICE void enter(int group) { gamma = gammas[group]; }
  DEVICE F64 log_join(F64 own, F64, F64) const { return log(gamma + own); }
  DEVICE double log_opening(Random&, int, int n_others) const {
    return log_rate + log(gamma + gamma / (n_others + rate + 1e-200));
  }
};

DEVICE void marginal_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  Seating seating(task.team, chain, *sampler.seats);
  reseat(task, seating, HmfmRule(sampler));
}
STAGE(marginal_reseat, Marginal, per_chain)

// u_j as if there were no empty component.
DEVICE void marginal_start(Task task, const Chain& chain, const Marginal& sampler) {
  for (int j : task.team.each(chain.block(task.index))) {
    Random random = task.random(0, j);
    double log_rows = random.log_of_gamma(chain.group(j).size());
    sampler.log_u[j] = log_rows - random.log_of_gamma(chain.n_clusters[0] * sampler.prior->gamma[j]);
  }
}
STAGE(marginal_start, Marginal, per_block)

// log of (K + lam psi) e^(lam psi), which is all that ties the groups together.
DEVICE double log_empty_components(double k, double rate) { return log(k + rate) + rate; }

// u_j, then gamma_j, by slice sampling. Returns log psi.
DEVICE double update_group(Team team, Random& random, const Chain& chain, const Marginal& sampler, int j,
                           double log_psi) {
  const Hmfm& prior = *sampler.prior;
  int n_clusters = chain.n_clusters[0];
  double k = n_clusters, n = chain.group(j).size(), lam = prior.lam[0], gamma = prior.gamma[j];
  double others = log_psi + gamma * softplus(sampler.log_u[j]);
  // As a function of gamma_j log(1 + u_j).
  auto log_tilted = [&](double tilt) { return log_empty_components(k, lam * exp(others - tilt)) - k * tilt; };
  double log_u = slice_step(random, sampler.log_u[j], 2 + 2 / (k * gamma), [&](double x) {
    double log_sum = softplus(x);
    return n * (x - log_sum) + log_tilted(gamma * log_sum);
  });
  double log_sum = softplus(log_u);
  Hyperprior law = prior.gamma_prior;
  if (law.law == kScaledGamma) law.b *= lam;
  gamma = update_hyper(random, law, gamma, [&](double value) {
    double log_counts = 0, log_first = log_gamma(value);
    for (int cluster : team.each(n_clusters)) {
      if (int count = chain.counts_of(cluster)[j]) log_counts += log_gamma(value + count) - log_first;
    }
    return team.sum(log_counts) + log_tilted(value * log_sum);
  });
  team.write(sampler.log_u[j], log_u);
  team.write(prior.gamma[j], gamma);
  return others - gamma * log_sum;
}

// Last comes M, which is only reported: M - K has the law (K + m) (lam psi)^m / m!.
DEVICE void marginal_prior(Task task, const Chain& chain, const Marginal& sampler) {
  Team team = task.team;
  const Hmfm& prior = *sampler.prior;
  Random random = task.random(0);
  double log_psi = 0, gamma_total = 0, k = chain.n_clusters[0];
  for (int j : team.each(chain.n_groups)) log_psi -= prior.gamma[j] * softplus(sampler.log_u[j]);
  log_psi = team.sum(log_psi);
  for (int j = 0; j < chain.n_groups; ++j) {
    log_psi = update_group(team, random, chain, sampler, j, log_psi);
    gamma_total += prior.gamma[j];
  }
  const Hyperprior& law = prior.gamma_prior;
  double psi = exp(log_psi), power = k - 1, decay = 1;
  if (law.law == kScaledGamma) power += chain.n_groups * law.a, decay += law.b * gamma_total;
  double lam = update_hyper(random, prior.lam_prior, prior.lam[0], [&](double value) {
    return power * log(value) - decay * value + log_empty_components(k, value * psi);
  });
  team.write(prior.lam[0], lam);
  team.write(sampler.log_psi[0], log_psi);

  int m = chain.n_clusters[0] + random.poisson(lam * psi);
  m += random.uniform() * (k + lam * psi) > k;
  if (!chain.has_room(team, m)) return;
  team.write(prior.n_components[0], m);
  team.write(chain.n_atoms[0], m);
  for (Lanes at : team.lanes(m)) at.store(chain.log_base_weights, 0.0f);
}
STAGE(marginal_prior, Marginal, per_chain)
