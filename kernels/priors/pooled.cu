// One normalised generalised gamma process (ngg_level.cuh), whose weights all the groups share.
//
// The steps, with the jumps integrated out until the last: u | kappa, sigma;  kappa and sigma;  the jumps.
#include "priors/pooled.cuh"

DEVICE void pooled_start(Task task, const Chain& chain, const Pooled& prior) {
  prior.process(task.team, chain).level.start_tilts(task.team, task.key(0), prior.ngg(), {0, 1});
}
STAGE(pooled_start, Pooled, per_chain)

DEVICE void pooled_jumps(Task task, const Chain& chain, const Pooled& prior) {
  Team team = task.team;
  SingleNgg process = prior.process(team, chain);
  Ngg ngg = process.update(task, chain, prior.ngg(), prior.kappa_prior, prior.sigma_prior);
  team.write(prior.kappa[0], ngg.kappa);
  team.write(prior.sigma[0], ngg.sigma);
  FreshJumps fresh = process.draw_jumps(task, chain, ngg, prior.proposals);
  if (fresh.end == kNoRoom) return;
  double log_total = log_total_mass(team, chain.log_base_weights, fresh.end, fresh.log_dust);
  team.write(chain.n_atoms[0], fresh.end);
  team.write(chain.log_base_dust[0], fresh.log_dust);
  team.write(prior.dust_share[0], exp(fresh.log_dust - log_total));
  team.write(prior.coarse[0], fresh.coarse);
}
STAGE(pooled_jumps, Pooled, per_chain)

DEVICE void pooled_weights(Task task, const Chain& chain, const Pooled&) {
  for (Lanes at : task.team.lanes(chain.block(task.index))) {
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
      at.store(chain.log_weights_of(atom), chain.log_base_weights[atom]);
    }
    at.store(chain.log_dust, chain.log_base_dust[0]);
  }
}
STAGE(pooled_weights, Pooled, per_block)
