// Each group normalises the sum of a shared gamma process, of mass a0 = mass (1 - z), and one of its own, of
// mass a = mass z. With a latent u_j for each group, and U their sum:
//
//   p(partition, u) = prod_j [u_j^(n_j - 1) / Gamma(n_j) (1 + u_j)^-a]  (1 + U)^-a0
//                     prod_k Gamma(n_k) [a0 (1 + U)^-n_k + a (1 + u_j)^-n_k if cluster k lies in group j]
//
// The steps: z and mass | u;  which clusters are a group's own | u;  u | those, by way of the processes'
// total masses;  the jumps.
#include "core/weights.cuh"
#include "priors/additive.cuh"
#include "priors/ngg_jumps.cuh"

// ---- The start. With z = 1 no cluster can span groups, so each is first cut up by group and tallied again.

DEVICE void additive_number_cells(Task task, const Chain& chain, const Additive&) {
  int cells = task.team.compact(
      {0, chain.n_clusters[0] * chain.n_groups}, [&](int cell) { return chain.counts[cell] > 0; },
      [&](int cell, int rank) { chain.counts[cell] = rank; });
  if (chain.has_room(task.team, cells)) task.team.write(chain.n_atoms[0], cells);
}
STAGE(additive_number_cells, Additive, per_chain)

DEVICE void additive_label_cells(Task task, const Chain& chain, const Additive&) {
  for (int row : task.team.each(chain.tile(task.index))) {
    chain.labels[row] = chain.counts_of(chain.labels[row])[chain.row_group[row]];
  }
}
STAGE(additive_label_cells, Additive, per_tile)

DEVICE void additive_forget_atoms(Task task, const Chain& chain, const Additive&) {
  for (Lanes at : task.team.lanes(chain.n_clusters[0])) at.store(chain.origin, kNewCluster);
}
STAGE(additive_forget_atoms, Additive, per_chain)

DEVICE void additive_start(Task task, const Chain& chain, const Additive& prior) {
  for (WideLanes at : task.team.wide(chain.block(task.index))) {
    at.store(prior.log_u, log(chain.group_sizes(at) / prior.mass[0]));
  }
}
STAGE(additive_start, Additive, per_block)

// ---- The sweep

// The group that holds all of a cluster, if any does.
DEVICE void additive_owners(Task task, const Chain& chain, const Additive&) {
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    I32 found = splat(kShared);
    for (Lanes at : task.team.lanes(chain.n_groups)) {
      found = select(at.load(chain.counts_of(k)) == chain.sizes[k], at.index(), found);
    }
    task.team.write(chain.owner[k], task.team.max(found));
  }
}
STAGE(additive_owners, Additive, per_chain)

// z and mass, with the clusters' processes summed out; then those.
DEVICE void additive_hypers(Task task, const Chain& chain, const Additive& prior) {
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], spanning = 0;
  F64 tilts = F64{};
  for (WideLanes at : team.wide(chain.n_groups)) tilts += at.keep(softplus(at.load(prior.log_u)));
  double own_tilts = team.sum(tilts), shared_tilt = prior.shared_tilt(team, chain);
  for (int k : team.each(n_clusters)) {
    int owner = chain.owner[k];
    double gap = owner == kShared ? 0 : shared_tilt - softplus(prior.log_u[owner]);
    prior.shared_odds[k] = gap > 0 ? exp(-chain.sizes[k] * gap) : 1;
    spanning += owner == kShared;
  }
  spanning = team.sum(spanning);
  team.sync();

  Random random = task.random(0);
  double mass = prior.mass[0];
  double z = update_hyper(random, prior.z_prior, prior.z[0], [&](double tried) {
    F64 sum = F64{};
    for (WideLanes at : team.wide(n_clusters)) {
      sum += at.keep(log(tried + (1 - tried) * at.load(prior.shared_odds)));
    }
    return team.sum(sum) + spanning * log1p(-tried) - mass * tried * (own_tilts - shared_tilt);
  });
  double rate = z * own_tilts + (1 - z) * shared_tilt;
  team.write(prior.z[0], z);
  team.write(prior.mass[0], update_gamma_form(random, prior.mass_prior, mass, n_clusters, rate));
  for (int k : team.each(n_clusters)) {
    if (task.random(1, k).uniform() * (z + (1 - z) * prior.shared_odds[k]) >= z) chain.owner[k] = kShared;
  }
}
STAGE(additive_hypers, Additive, per_chain)

// log T_j from T^(a + m - 1) e^-T (T + T_0)^-n, where m of the group's n rows are in its own clusters.
DEVICE_CALL double update_own_total(Random& random, double log_own, double log_shared, double a, int m,
                                    int n) {
  double width = 3 / sqrt(a + n - m) + (m == n ? 1 / a : 0);
  return slice_step(random, log_own, width, [&](double x) {
    double tail = log1p(exp(-fabs(x - log_shared)));
    return a * x - exp(x) - n * tail - (x > log_shared ? (n - m) * (x - log_shared) : m * (log_shared - x));
  });
}

// The total masses T_0 and T_j | u, then u | those. That alone moves u by n^(-1/2), so in between each T_j
// moves with u integrated out, and their sum, on which the partition does not depend, is drawn afresh.
DEVICE void additive_latent(Task task, const Chain& chain, const Additive& prior) {
  Team team = task.team;
  int d = chain.n_groups, shared_rows = 0;
  for (Lanes at : team.lanes(d)) at.store(prior.own_rows, 0);
  team.sync();
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    int owner = chain.owner[k];
    if (owner == kShared) {
      shared_rows += chain.sizes[k];
    } else {
      team.write(prior.own_rows[owner], prior.own_rows[owner] + chain.sizes[k]);
    }
  }
  Random random = task.random(0);
  double a = prior.own_mass(), a0 = prior.shared_mass();
  double log_shared = a0 + shared_rows > 0 ? random.log_of_gamma(a0 + shared_rows) : kLogZero;
  log_shared -= prior.shared_tilt(team, chain);
  team.sync();
  for (int j : team.each(d)) {
    Random own = task.random(1, j);
    int m = prior.own_rows[j], n = chain.group(j).size();
    double log_own = a + m > 1e-25 ? own.log_of_gamma(a + m) - softplus(prior.log_u[j]) : kLogZero;
    if (m > 0) log_own = update_own_total(own, log_own, log_shared, a, m, n);
    prior.log_own_total[j] = log_own;
    prior.log_u[j] = log(own.large_gamma(n)) - log_add(log_own, log_shared);
  }
  team.sync();
  double shift = log_total_mass(team, prior.log_own_total, d, log_shared) - random.log_of_gamma(a0 + d * a);
  for (WideLanes at : team.wide(d)) at.store(prior.log_u, at.load(prior.log_u) + shift);
}
STAGE(additive_latent, Additive, per_chain)

// The mean share of a new group's mass that a shared total T_0 has beside its own Gamma(a): the integral of
// e^-x (1 + x / T_0)^-a, by the trapezoid rule in log x.
DEVICE double mean_shared_share(Team team, double log_shared, double a) {
  F64 sum = F64{}, total = F64{};
  for (WideLanes at : team.wide(40)) {
    F64 log_x = 3.0 - 0.5 * to_double(to_unsigned(at.index())), weight = at.keep(exp(log_x - exp(log_x)));
    total += weight, sum += weight * exp(-a * softplus(log_x - log_shared));
  }
  return team.sum(sum) / team.sum(total);
}

// A new group sees the shared atoms, and its own process is all dust.
DEVICE void weigh_new_group(Team team, const Chain& chain, const Additive& prior, double shared_tilt) {
  int n_atoms = chain.n_atoms[0];
  for (Lanes at : team.lanes(n_atoms)) {
    at.store(chain.log_base_weights,
             select(at.load(chain.owner) == kShared, at.load(prior.log_jumps), kLogZero));
  }
  team.sync();
  double log_dust = prior.log_shared_dust[0];
  double log_total = log_total_mass(team, chain.log_base_weights, n_atoms, log_dust);
  team.write(prior.log_shared_total[0], log_total);
  double share = prior.z[0] < 1 ? mean_shared_share(team, log_total - shared_tilt, prior.own_mass()) : 0;
  // Where the share is nil, so is each shared atom's: the dust must dwarf them, even at kLogZero.
  double log_own = share > 1e-30 ? log_total + log_or_zero(1 / share - 1) : 100;
  team.write(chain.log_base_dust[0], log_add(log_dust, log_own));
}

// The groups' own fresh jumps are one process, in which each jump goes to a group at random.
DEVICE void additive_jumps(Task task, const Chain& chain, const Additive& prior) {
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], d = chain.n_groups;
  double shared_tilt = prior.shared_tilt(team, chain), a = prior.own_mass(), a0 = prior.shared_mass();
  F64 largest = F64{};
  for (WideLanes at : team.wide(d)) {
    F64 tilt = at.keep(softplus(at.load(prior.log_u)));
    at.store(prior.log_shared_factor, tilt - shared_tilt);
    largest = select(tilt > largest, tilt, largest);
  }
  for (Lanes at : team.lanes(n_clusters)) {
    at.store(prior.log_jumps, draw_log_gamma(task.key(0), at.index(), to_float(at.load(chain.sizes))));
  }
  FreshJumps shared = draw_ngg_jumps(team, task.key(1), chain, a0, 0, -expm1(-shared_tilt),
                                     most_shared_jumps(chain), prior.proposals, prior.log_jumps, n_clusters);
  if (shared.end == kNoRoom) return;
  FreshJumps own = draw_ngg_jumps(team, task.key(2), chain, a * d, 0, -expm1(-team.max(largest)),
                                  most_owned_jumps(chain), prior.proposals, prior.log_jumps, shared.end);
  if (own.end == kNoRoom) return;
  for (int atom : team.each({n_clusters, own.end})) {
    chain.owner[atom] = atom < shared.end ? kShared : task.random(3, atom).below(d);
  }
  team.write(chain.n_atoms[0], own.end);
  int owned = 0;
  for (int atom : team.each(own.end)) owned += chain.owner[atom] != kShared;
  team.write(chain.n_owned[0], team.sum(owned));
  team.write(prior.log_shared_dust[0], log_or_zero(a0) + shared.log_dust);
  team.write(prior.log_own_dust[0], log_or_zero(a) + own.log_dust);
  team.write(prior.coarse[0], shared.coarse || own.coarse);
  weigh_new_group(team, chain, prior, shared_tilt);
}
STAGE(additive_jumps, Additive, per_chain)

// Each group's weights, times 1 + u_j.
DEVICE void additive_weights(Task task, const Chain& chain, const Additive& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  for (Lanes at : team.lanes(groups)) at.store(prior.own_jumps, 0.0f);
  team.sync();
  for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
    Array<float> log_weights = chain.log_weights_of(atom);
    float log_jump = prior.log_jumps[atom];
    int owner = chain.owner[atom];
    if (owner == kShared) {
      for (Lanes at : team.lanes(groups)) at.store(log_weights, log_jump + at.load(prior.log_shared_factor));
      continue;
    }
    for (Lanes at : team.lanes(groups)) at.store(log_weights, kLogZero);
    if (owner < groups.begin || owner >= groups.end) continue;
    team.write(log_weights[owner], log_jump);
    team.write(prior.own_jumps[owner], prior.own_jumps[owner] + exp(log_jump));
  }
  F32 largest = F32{};
  for (Lanes at : team.lanes(groups)) {
    F32 log_total = prior.weigh_dust(chain, at);
    largest = larger(at.keep(exp(at.load(chain.log_dust) - log_total)), largest);
  }
  team.write(prior.block_dust_share[task.index], team.max(largest));
}
STAGE(additive_weights, Additive, per_block)

DEVICE void additive_dust(Task task, const Chain& chain, const Additive& prior) {
  task.team.write(prior.dust_share[0], largest_of_blocks(task.team, chain, prior.block_dust_share));
}
STAGE(additive_dust, Additive, per_chain)
