// The jumps that no cluster has: a Poisson process of intensity exp(-phi g(s)) nu(ds), drawn by thinning
// down to an edge. Those below it are the dust.
#include "priors/corm/psi.cuh"

// At the edge, a jump that one row has taken draws this many more. Such ties are what the dust leaves out.
constexpr double kTiesAtEdge = 0.02;
// A measure that no group follows has all its weights near the dust with a chance of e to minus this.
constexpr double kLogOddsAboveDust = 6;

DEVICE double wanted_edge(Team team, const Chain& chain, const Corm& prior, Directing law, double mass) {
  double edge = log(kTiesAtEdge / (law.phi + exp(double(prior.log_largest_u[0])))) - prior.log_unit[0];
  int k = chain.n_clusters[0];
  // Such a measure has no u to set its scale, and with small scores it lies far below the others.
  for (int turn = 0; prior.has_nesting && turn < 100; ++turn) {
    double level = edge + 2, of_fresh = mass * exp(-law.sigma * level) - k;
    F64 tilt = F64{};
    for (WideLanes at : team.wide(k)) tilt += at.keep(softplus(at.load(prior.position) - level));
    if (law.phi * team.sum(tilt) + (of_fresh > 0 ? of_fresh : 0) > kLogOddsAboveDust) break;
    edge -= 0.5 / (law.phi + law.sigma) + 0.25;
  }
  return edge;
}

// The mass, the edge, and the points of the envelope above it.
DEVICE void corm_propose_fresh(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Random random = task.random(0);
  Directing law = prior.directing();
  int k = chain.n_clusters[0];
  double unit = prior.log_unit[0], log_constant = law.log_constant();
  double psi = unit_psi(team, prior, law, log_constant, unit, 0);
  double mass =
      law.stable ? random.gamma(k) / psi : update_gamma_form(random, prior.mass_prior, prior.mass[0], k, psi);
  if (!law.stable) team.write(prior.mass[0], mass);

  double log_scale = log(mass) + log_constant, wanted = wanted_edge(team, chain, prior, law, mass);
  // Thinning drops about as many points as there are clusters.
  double highest = law.position_with(log(double(prior.most_fresh + 2 * k)) - log_scale);
  double edge = wanted > highest ? wanted : highest, log_tail = law.log_tail(edge);
  team.write(prior.coarse[0], law.log_jump(edge) > law.log_jump(wanted) + 1);
  team.write(prior.edge[0], edge);
  team.write(prior.log_dust_jumps[0], log_scale + law.log_dust(edge) + unit);

  int count = random.poisson(exp(log_scale + log_tail));
  if (!chain.has_room(team, k + count)) return;
  team.write(prior.n_proposed[0], count);
  for (WideLanes at : team.wide(count)) {
    F64 position = law.position_with(log_tail + log(draw_uniform_pair(task.key(1), at.index()).first));
    at.store(prior.proposed_position, position);
    at.store(prior.proposed_log_jump, law.log_jump(position) + unit);
  }
}
STAGE(corm_propose_fresh, Corm, per_chain)

DEVICE void corm_weigh_fresh(Task task, const Chain& chain, const Corm& prior) {
  if (task.index >= prior.n_parts) return;
  sum_tilts(task.team, prior.log_u, prior.part(chain, task.index), prior.proposed_log_jump,
            prior.n_proposed[0], prior.part_sums.row(task.index, chain.capacity));
}
STAGE(corm_weigh_fresh, Corm, per_block)

// Thins the points. All the jumps are then the weights of the baseline measure.
DEVICE void corm_fresh(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Directing law = prior.directing();
  int k = chain.n_clusters[0], count = prior.n_proposed[0];
  for (WideLanes at : team.wide(count)) {
    F64 position = at.load(prior.proposed_position);
    F64 log_chance = law.log_shape(position) - law.log_envelope(position) -
                     law.phi * prior.join_parts(prior.part_sums, chain.capacity, at);
    WideMask kept = log(draw_uniform_pair(task.key(0), at.index()).first) < log_chance;
    at.store(prior.proposed_log_jump, select(kept, at.load(prior.proposed_log_jump), double(kLogZero)));
  }
  team.sync();
  int n_atoms = k + team.compact(
                        {0, count}, [&](int i) { return prior.proposed_log_jump[i] > kLogZero; },
                        [&](int i, int rank) {
                          prior.position[k + rank] = prior.proposed_position[i];
                          prior.log_jump[k + rank] = prior.proposed_log_jump[i];
                        });
  team.write(chain.n_atoms[0], n_atoms);
  team.write(chain.log_base_dust[0], prior.log_dust_jumps[0]);
  for (Lanes at : team.lanes(n_atoms)) at.store(chain.log_base_weights, at.load(prior.log_jump));
}
STAGE(corm_fresh, Corm, per_chain)
