// The generalised gamma hCRV (Catalano and Del Sole). Given the base's total mass T, it is `hngg` with
// kappa = alpha T and kappa0 = alpha0, so only these stages are its own. With the base's jumps integrated
// out, h tables in all, t_j = log(1 + u_j) and psi_s(t) = (e^(s t) - 1) / s,
//
//   p(partition, tables, t) = alpha0^K exp((sigma0 K - h) t_0 - alpha0 psi_sigma0(t_0))
//       prod_k (1 - sigma0)_{h_k - 1}
//       prod_j [(1 - e^-t_j)^(n_j - 1) (alpha e^(sigma t_j))^h_j prod_k S_sigma(n_jk, h_jk)]
//
// where t_0 = log(1 + v) is not free, as it is in `hngg`: v = alpha sum_j psi_sigma(t_j). The steps: a common
// factor of all the psi_sigma(t_j), which T would hold still;  alpha;  sigma;  alpha0;  sigma0.
#include "priors/hngg.cuh"

// Keeps T, which is about h / v, within what a double holds.
constexpr double kMostExposure = 1e100;

// The factors that depend on v.
DEVICE double log_exposed_base(Ngg base, int n_clusters, int tables, double v) {
  double tilt = log1p(v);
  return v < kMostExposure ? (base.sigma * n_clusters - tables) * tilt - base.psi(tilt) : -1e300;
}

struct GroupHypers {
  double alpha, sigma, psi;  // the last is sum_j psi_sigma(t_j)
};

// The common factor, alpha and sigma. The new t_j go to `scaled_tilt`.
DEVICE_CALL GroupHypers update_groups(Task task, const Chain& chain, const Hngg& prior, SharedSums& sums,
                                      Random& random) {
  NggLevel groups = prior.groups();
  int d = chain.n_groups, n_clusters = chain.n_clusters[0];
  Ngg unit{1, prior.sigma[0]}, base{prior.alpha0[0], prior.sigma0[0]};
  TwoSums before = sums.at(0, [&](Portion part) {
    for (WideLanes at : task.team.wide(part.of({0, d}))) at.store(prior.psi, unit.psi(at.load(prior.tilt)));
    return TwoSums{sums.total(part, d, [&](WideLanes at) { return at.load(prior.psi); }),
                   sums.total(part, d, [&](WideLanes at) { return at.load(prior.distinct); })};
  });
  if (sums.has_guessed()) return {};
  double alpha = prior.alpha[0], psi = before.first;
  int tables = int(before.second);
  auto log_base = [&](double v) { return log_exposed_base(base, n_clusters, tables, v); };

  double factor = exp(slice_step(random, 0, 1, [&](double x) {
    double scale = exp(x);
    auto term = [&](WideLanes at) { return groups.log_density(unit, at, scale * at.load(prior.psi)); };
    return sums.at(scale, [&](Portion part) { return TwoSums{sums.total(part, d, term)}; }).first + d * x +
           log_base(alpha * psi * scale);
  }));
  if (sums.has_guessed()) return {};
  TwoSums tilts = sums.at(factor, [&](Portion part) {
    return TwoSums{sums.total(part, d, [&](WideLanes at) {
      F64 tilt = unit.tilt(factor * at.load(prior.psi));
      at.store(prior.scaled_tilt, tilt);
      return at.load(prior.distinct) * tilt;
    })};
  });
  if (sums.has_guessed()) return {};
  psi *= factor;

  alpha = update_hyper(random, prior.alpha_prior, alpha,
                       [&](double value) { return tables * log(value) + log_base(value * psi); });
  double last_psi = psi;
  double sigma = update_hyper(random, prior.sigma_prior, unit.sigma, [&](double tried) {
    auto term = [&](WideLanes at) { return Ngg{1, tried}.psi(at.load(prior.scaled_tilt)); };
    TwoSums found = sums.at(tried, [&](Portion part) {
      return TwoSums{log_seatings(task.team, chain, prior, tried, part), sums.total(part, d, term)};
    });
    last_psi = found.second;
    return tried * tilts.first + log_base(alpha * found.second) + found.first;
  });
  // A slice step ends at the point that it tried last, or else where it began.
  return {alpha, sigma, sigma == unit.sigma ? psi : last_psi};
}

DEVICE void hcrv_rehearsal(Task task, const Chain& chain, const Hngg& prior) {
  rehearse(task, chain, prior, [&](SharedSums& sums) {
    Random random = prior.hypers_random(task);
    update_groups(task, chain, prior, sums, random);
  });
}
STAGE(hcrv_rehearsal, Hngg, per_tile)

DEVICE void hcrv_hypers(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Random random = prior.hypers_random(task);
  SharedSums sums{team, prior.notes()};
  GroupHypers groups = update_groups(task, chain, prior, sums, random);
  for (WideLanes at : team.wide(chain.n_groups)) at.store(prior.tilt, at.load(prior.scaled_tilt));
  count_base_tables(team, chain, prior);

  int n_clusters = chain.n_clusters[0];
  Ngg base{prior.alpha0[0], prior.sigma0[0]};
  double tilt = log1p(groups.alpha * groups.psi);
  if (prior.alpha0_prior.random()) {
    base.kappa =
        update_gamma_form(random, prior.alpha0_prior, base.kappa, n_clusters, Ngg{1, base.sigma}.psi(tilt));
  }
  base.sigma = update_hyper(random, prior.sigma0_prior, base.sigma, [&](double sigma) {
    return sigma * n_clusters * tilt - Ngg{base.kappa, sigma}.psi(tilt) +
           prior.base().log_sizes(team, chain, sigma);
  });
  team.write(prior.alpha[0], groups.alpha);
  team.write(prior.sigma[0], groups.sigma);
  team.write(prior.alpha0[0], base.kappa);
  team.write(prior.kappa0[0], base.kappa);
  team.write(prior.sigma0[0], base.sigma);
  team.write(prior.base_tilt[0], tilt);
}
STAGE(hcrv_hypers, Hngg, per_chain)

// Each psi_sigma(t_j) in turn against the same law, for a sampler that has no T. The other groups' sum comes
// in two parts, since a difference could cancel.
DEVICE void hcrv_tilts(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Random random = task.random(0);
  int tables = count_base_tables(team, chain, prior);
  Ngg unit{1, prior.sigma[0]}, base{prior.alpha0[0], prior.sigma0[0]};
  double earlier = 0, later = 0;
  for (int j = chain.n_groups - 1; j >= 0; later += unit.psi(prior.tilt[j--]))
    team.write(prior.psi[j], later);
  for (int j = 0; j < chain.n_groups; ++j) {
    double psi = exp(slice_step(random, log(unit.psi(prior.tilt[j])), 2, [&](double x) {
      double t = unit.tilt(exp(x)), v = prior.alpha[0] * (earlier + exp(x) + prior.psi[j]);
      return x + (prior.draws[j] - 1) * log(-expm1(-t)) + (prior.distinct[j] - 1) * unit.sigma * t +
             log_exposed_base(base, chain.n_clusters[0], tables, v);
    }));
    team.write(prior.tilt[j], unit.tilt(psi));
    earlier += psi;
  }
}
STAGE(hcrv_tilts, Hngg, per_chain)
