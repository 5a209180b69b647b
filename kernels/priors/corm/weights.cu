// Given all the jumps the measures are independent. Each draws its u with the scores integrated out, which
// unlike u | scores does not slow as the counts grow, and then its weights.
#include "core/weights.cuh"
#include "priors/corm/corm.cuh"

// The edge was placed for the old u, so a step must not outrun it.
constexpr float kLongestStep = 2.5f;

// log u_j from exp(-dust's exponent) prod_atoms p^n (1 - p)^phi, by a random walk.
DEVICE void update_u(Task task, const Chain& view, const Corm& prior, Range measures, Dust dust) {
  float phi = float(prior.phi[0]);
  int n_clusters = view.n_clusters[0], n_atoms = view.n_atoms[0];
  for (Lanes at : task.team.lanes(measures)) {
    F32 information = splat(1e-6f);
    for (int k = 0; k < n_clusters; ++k) {
      F32 n = to_float(at.load(view.counts_of(k)));
      information += phi * n / (phi + n);
    }
    Words<U32> bits = threefry(task.key(0), to_unsigned(at.index()), 0);
    F32 width = smaller(3.5f / sqrt(information), splat(kLongestStep));
    F32 step = width * (2.0f * unit_interval(bits.a) - 1.0f), up = exp(step) - 1.0f, down = exp(-step) - 1.0f;
    F32 old = at.load(prior.log_u), proposal = old + step;
    F32 log_ratio = dust.exponent(old) - dust.exponent(proposal);
    for (int atom = 0; atom < n_atoms; ++atom) {
      log_ratio += cell_gain(counts_or_zero(view, atom, at), phi, old + prior.log_jump[atom], step, up, down);
    }
    at.store(prior.log_u, select(log(unit_interval(bits.b)) < log_ratio, proposal, old));
  }
}

// Ends a round of updates that another follows on the same counts.
DEVICE void corm_latent(Task task, const Chain& chain, const Corm& prior) {
  if (task.index >= prior.n_parts) return;
  update_u(task, prior.measures_of(chain), prior, prior.part(chain, task.index), Dust(prior));
  if (task.index == 0) task.team.write(prior.restarted[0], 1);
}
STAGE(corm_latent, Corm, per_block)

// w_jk = s_k Gamma(phi + n_jk) / (1 + u_j s_k), scaled so that a measure's weights and dust sum to one.
DEVICE void weigh_measures(Task task, const Chain& chain, const Corm& prior, bool moves_u) {
  if (task.index >= prior.n_parts) return;
  Team team = task.team;
  Chain view = prior.measures_of(chain);
  Range measures = prior.part(chain, task.index);
  Dust dust(prior);
  if (moves_u) update_u(task, view, prior, measures, dust);
  float phi = float(prior.phi[0]);
  draw_log_weights(team, task.key(1), view, measures,
                   [&](int atom, Lanes at) { return phi + counts_or_zero(view, atom, at); });
  int n_atoms = chain.n_atoms[0];
  // Not in place: with few measures, each load would wait for the store of the atom before.
  auto raw = [&](int atom) { return prior.raw_log_weights.row(atom, prior.n_measures); };
  for (Lanes at : team.lanes(measures)) {
    F32 log_u = at.load(prior.log_u), log_dust = dust.log_mass(log_u), top = log_dust;
    for (int atom = 0; atom < n_atoms; ++atom) {
      float log_jump = prior.log_jump[atom];
      F32 log_weight = at.load(view.log_weights_of(atom)) + (log_jump - softplus(log_u + log_jump));
      at.store(raw(atom), log_weight);
      top = larger(log_weight, top);
    }
    F32 total = fast_exp(log_dust - top);
    for (int atom = 0; atom < n_atoms; ++atom) total += exp(at.load(raw(atom)) - top);
    F32 log_total = top + log(total);
    for (int atom = 0; atom < n_atoms; ++atom)
      at.store(view.log_weights_of(atom), at.load(raw(atom)) - log_total);
    at.store(view.log_dust, log_dust - log_total);
    at.store(prior.log_total, log_total);
  }
}

DEVICE void corm_weights(Task task, const Chain& chain, const Corm& prior) {
  weigh_measures(task, chain, prior, true);
}
STAGE(corm_weights, Corm, per_block)

DEVICE void corm_weights_given_u(Task task, const Chain& chain, const Corm& prior) {
  weigh_measures(task, chain, prior, false);
}
STAGE(corm_weights_given_u, Corm, per_block)

DEVICE void corm_dust_share(Task task, const Chain& chain, const Corm& prior) {
  F32 largest = F32{};
  for (Lanes at : task.team.lanes(chain.n_groups)) {
    largest = larger(at.keep(exp(at.load(chain.log_dust))), largest);
  }
  task.team.write(prior.dust_share[0], task.team.max(largest));
}
STAGE(corm_dust_share, Corm, per_chain)
