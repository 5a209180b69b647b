// The shared atoms nested models (D'Angelo and Denti), whose distributions are Dirichlet(b) on L atoms:
//
//   P(partition | C) = L! / (L - K)! prod_s [prod_k (b)_{n_sk} / (L b)_{n_s}]
#include "core/weights.cuh"
#include "priors/nested/regroup.cuh"

namespace {

DEVICE double update_b(Random& random, const Distributions& used) {
  const Nested& prior = used.prior;
  return update_hyper(random, prior.b_prior, prior.b[0], [&](double b) {
    F64 sum = F64{};
    double at_zero = log_gamma(b), total = prior.n_components * b;
    for (WideLanes at : used.team.wide(used.n_used)) {
      sum -= at.keep(log_gamma(total + at.load(prior.pooled_sizes)));
      for (int k = 0; k < used.n_clusters; ++k) {
        F64 n = at.load(prior.counts_of(used.chain, k));
        sum += select(n > 0.0, log_gamma(b + n) - at_zero, 0.0);
      }
    }
    return used.team.sum(sum) + used.n_used * log_gamma(total);
  });
}

// Dirichlet(b + n_s1, ..., b + n_sL). A start may have more than L clusters, of which the last get no weight.
DEVICE void draw_weights(Key key, const Distributions& used, int n_atoms) {
  Team team = used.team;
  const Nested& prior = used.prior;
  int n_open = used.n_open, n_components = prior.n_components;
  auto gammas = [&](int atom) { return prior.gammas.row(atom, n_open); };
  for (Lanes at : team.lanes(n_open)) {
    for (int atom = 0; atom < n_components; ++atom) {
      F32 count = atom < used.n_clusters ? to_float(at.load(prior.counts_of(used.chain, atom))) : F32{};
      at.store(gammas(atom), float(prior.b[0]) + count);
    }
  }
  team.sync();
  draw_log_gammas(team, key, prior.gammas, {0, n_components * n_open});
  team.sync();
  for (Lanes at : team.lanes(n_open)) {
    F32 top = splat(kLogZero), total = F32{};
    for (int atom = 0; atom < n_components; ++atom) top = larger(at.load(gammas(atom)), top);
    for (int atom = 0; atom < n_components; ++atom) total += exp(at.load(gammas(atom)) - top);
    F32 log_total = log(total);
    for (int atom = 0; atom < n_atoms; ++atom) {
      at.store(prior.log_weights_of(used.chain, atom),
               atom < n_components ? at.load(gammas(atom)) - top - log_total : splat(kLogZero));
    }
  }
}

}  // namespace

DEVICE void san_update(Task task, const Chain& chain, const Nested& prior) {
  Team team = task.team;
  Random random = task.random(0);
  Distributions used{task, chain, prior};
  int n_components = prior.n_components,
      n_atoms = used.n_clusters > n_components ? used.n_clusters : n_components;
  if (!chain.has_room(team, n_atoms)) return;
  used.pool();
  double b = update_b(random, used), total = n_components * b;
  team.write(prior.b[0], b);
  used.regroup(random, task.key(1), b, [&](const Side& first, const Side& second, const Side&, bool) {
    LogGammaRatios ratios;
    for (WideLanes at : team.wide(used.n_clusters)) {
      F64 m = at.load(first.counts), n = at.load(second.counts);
      ratios.add(at.active(), b + m, splat(b));
      ratios.add(at.active(), b + n, b + m + n);
    }
    return team.sum(ratios.total()) - log_rising(total, first.size) +
           log_rising(total + second.size, first.size);
  });
  used.update_shares(random);
  draw_weights(task.key(2), used, n_atoms);
  used.publish(n_atoms, [&](int atom) { return atom < n_components ? 1.0f / float(n_components) : 0.0f; });
}
STAGE(san_update, Nested, per_chain)
