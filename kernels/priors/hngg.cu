// The hierarchical normalised generalised gamma process (Argiento, Cremaschi and Vannucci). The base is an
// NGG(kappa0, sigma0) with weights beta_k, and each group an NGG(kappa, sigma) centred on it. A group's rows
// sit at tables, each of which draws its cluster from the base; ngg_level.cuh has the law of either level.
//
// The steps, with the groups' weights integrated out until the last: the tables h_jk | u, beta;
// u_j, kappa and sigma | tables;  u_0 | the base's mass;  u_0, kappa0 and sigma0 | tables;  beta;  weights.
#include "priors/hngg.cuh"
#include "priors/tilted_stable.cuh"

// ---- The start: one table for each cluster of a group.

DEVICE void hngg_start_groups(Task task, const Chain& chain, const Hngg& prior) {
  Range groups = chain.block(task.index);
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    for (Lanes at : task.team.lanes(groups)) {
      at.store(prior.shapes.row(k, chain.n_groups), select(at.load(chain.counts_of(k)) > 0, 1.0f, 0.0f));
    }
  }
  count_block_tables(task, chain, prior);
  prior.groups().start_tilts(task.team, task.key(0), prior.group_ngg(), groups);
}
STAGE(hngg_start_groups, Hngg, per_block)

DEVICE void hngg_start_base(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  double total = count_base_tables(team, chain, prior);
  prior.base().level.start_tilts(team, task.key(0), prior.base_ngg(), {0, 1});
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    at.store(chain.log_base_weights, log(at.load(prior.cluster_tables) / total));
  }
  double base_tilt = prior.base_tilt[0];
  team.write(prior.log_base_total[0], log(total) - base_tilt - log(-expm1(-base_tilt)));
  team.write(prior.same_atoms[0], 1);
}
STAGE(hngg_start_base, Hngg, per_chain)

// ---- The sweep

// h_jk from S(n_jk, h) (b_j beta_k)^h. A cluster that came from the base's dust has one table.
// A group takes long, so each task has its part of them and not a whole block.
DEVICE void hngg_seatings(Task task, const Chain& chain, const Hngg& prior) {
  Ngg ngg = prior.group_ngg();
  Runs runs = runs_in(chain, prior.group_runs);
  for (int j : task.team.each(Portion{task.index, chain.n_tiles}.of({0, chain.n_groups}))) {
    Random random = task.random(0, j);
    double log_mass = ngg.log_mass(prior.tilt[j]);
    int end = chain.group_start[j];
    for (int k = 0; k < chain.n_clusters[0]; ++k) {
      int tables = chain.counts_of(k)[j];
      if (tables > 1) {
        int atom = prior.same_atoms[0] ? k : chain.origin[k];
        double mean = atom == kNewCluster ? 0 : exp(log_mass + chain.log_base_weights[atom]);
        tables = draw_tables(random, tables, mean, ngg.sigma, runs, end);
      }
      prior.shapes.row(k, chain.n_groups)[j] = float(tables);
    }
    prior.n_group_runs[j] = end - chain.group_start[j];
  }
}
STAGE(hngg_seatings, Hngg, per_tile)

// Counts them, updates the tilts, and packs the runs.
DEVICE void hngg_tables(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  count_block_tables(task, chain, prior);
  prior.groups().update_tilts(team, task.key(1), prior.group_ngg(), groups, kTiltSteps);
  if (!prior.sigma_prior.random()) return;
  Runs runs = runs_in(chain, prior.group_runs), packed = runs_in(chain, prior.block_runs);
  int first = chain.group_start[groups.begin], end = first;
  for (int j = groups.begin; j < groups.end; end += prior.n_group_runs[j++])
    team.write(prior.packed_start[j], end);
  for (int j : team.each(groups)) {
    for (int i = 0, from = chain.group_start[j], to = prior.packed_start[j]; i < prior.n_group_runs[j]; ++i)
      packed.set(to + i, runs.begin[from + i], runs.end[from + i], runs.tables[from + i]);
  }
  team.write(prior.n_block_runs[task.index], end - first);
}
STAGE(hngg_tables, Hngg, per_block)

DEVICE void hngg_before_rehearsals(Task task, const Chain&, const Hngg& prior) {
  for (int part : task.team.each(prior.n_parts)) prior.is_rehearsed[part] = prior.n_known_sums[part] = 0;
  task.team.write(prior.rehearsal_key[0], task.key(0).bits);
}
STAGE(hngg_before_rehearsals, Hngg, per_chain)

DEVICE_CALL Ngg update_group_hypers(Task task, const Chain& chain, const Hngg& prior, SharedSums& sums) {
  return prior.groups().update_hypers(
      sums, prior.hypers_random(task), task.sweep, prior.group_ngg(), prior.kappa_prior, prior.sigma_prior,
      chain.n_groups,
      [&](double sigma, Portion part) { return log_seatings(task.team, chain, prior, sigma, part); });
}

DEVICE void hngg_rehearsal(Task task, const Chain& chain, const Hngg& prior) {
  rehearse(task, chain, prior, [&](SharedSums& sums) { update_group_hypers(task, chain, prior, sums); });
}
STAGE(hngg_rehearsal, Hngg, per_tile)

DEVICE void hngg_group_hypers(Task task, const Chain& chain, const Hngg& prior) {
  SharedSums sums{task.team, prior.notes()};
  Ngg ngg = update_group_hypers(task, chain, prior, sums);
  task.team.write(prior.kappa[0], ngg.kappa);
  task.team.write(prior.sigma[0], ngg.sigma);
}
STAGE(hngg_group_hypers, Hngg, per_chain)

// The base has seen the tables. Their number has changed, so u_0 ~ Gamma(tables, the base's mass) comes
// first, if the tables were drawn given that mass. Under `hcrv` the stage before has settled all but the
// jumps.
DEVICE void update_base(Task task, const Chain& chain, const Hngg& prior, bool has_mass) {
  Team team = task.team;
  int tables = count_base_tables(team, chain, prior);
  if (!prior.has_raw_base) {
    if (has_mass)
      team.write(prior.base_tilt[0],
                 softplus(log(task.random(4).large_gamma(tables)) - prior.log_base_total[0]));
    Ngg ngg = prior.base().update(task, chain, prior.base_ngg(), prior.kappa0_prior, prior.sigma0_prior);
    team.write(prior.kappa0[0], ngg.kappa);
    team.write(prior.sigma0[0], ngg.sigma);
  }
  FreshJumps fresh = prior.base().draw_jumps(task, chain, prior.base_ngg(), prior.proposals);
  if (fresh.end == kNoRoom) return;
  double log_total = log_total_mass(team, chain.log_base_weights, fresh.end, fresh.log_dust);
  for (WideLanes at : team.wide(fresh.end)) {
    at.store(chain.log_base_weights, at.load(chain.log_base_weights) - log_total);
  }
  team.write(chain.log_base_dust[0], fresh.log_dust - log_total);
  team.write(prior.log_base_total[0], log_total - prior.base_tilt[0]);
  if (prior.has_raw_base) {
    team.write(prior.kappa[0], prior.alpha[0] * exp(prior.log_base_total[0]));
    team.write(prior.concentration[0], prior.kappa[0]);
  }
  team.write(prior.n_base_atoms[0], fresh.end);
  team.write(prior.coarse[0], fresh.coarse);
  team.write(prior.same_atoms[0], chain.labels_observed());
}

DEVICE void hngg_base(Task task, const Chain& chain, const Hngg& prior) {
  update_base(task, chain, prior, true);
}
STAGE(hngg_base, Hngg, per_chain)

DEVICE void hngg_base_afresh(Task task, const Chain& chain, const Hngg& prior) {
  update_base(task, chain, prior, false);
}
STAGE(hngg_base_afresh, Hngg, per_chain)

DEVICE void hngg_group_masses(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Ngg ngg = prior.group_ngg();
  F64 sum = F64{}, largest = F64{};
  for (WideLanes at : team.wide(chain.block(task.index))) {
    F64 tilt = at.load(prior.tilt), log_mass = ngg.log_mass(tilt), mass = exp(log_mass);
    at.store(prior.log_group_mass, log_mass);
    at.store(prior.group_mass, mass);
    sum += at.keep(mass), largest = select(tilt > largest, tilt, largest);
  }
  team.write(prior.block_mass[task.index], team.sum(sum));
  team.write(prior.block_tilt[task.index], team.max(largest));
}
STAGE(hngg_group_masses, Hngg, per_block)

// The index in `range` at which `left` is used up, and what is left before it.
DEVICE int walk_masses(Array<double> masses, Range range, double& left) {
  int i = range.begin;
  while (i < range.end - 1 && left > masses[i]) left -= masses[i++];
  return i;
}

// A fresh table that draws from the base's dust has an atom to itself, which several rows of its group may
// take. All groups' such tables are one process, in which a jump goes to group j in proportion to b_j.
DEVICE void hngg_lone_tables(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Ngg ngg = prior.group_ngg();
  F64 sum = F64{}, largest = F64{};
  for (WideLanes at : team.wide(chain.n_blocks)) {
    F64 tilt = at.load(prior.block_tilt);
    sum += at.load(prior.block_mass), largest = select(tilt > largest, tilt, largest);
  }
  double mass = team.sum(sum), log_base_dust = chain.log_base_dust[0];
  int first = prior.n_base_atoms[0];
  FreshJumps fresh = draw_ngg_jumps(team, task.key(0), chain, mass * exp(log_base_dust), ngg.sigma,
                                    -expm1(-team.max(largest)), most_shared_jumps(chain), prior.proposals,
                                    prior.log_table_jumps, first);
  if (fresh.end == kNoRoom) return;
  for (Lanes at : team.lanes(first)) at.store(chain.owner, kShared);
  for (int atom : team.each({first, fresh.end})) {
    double left = mass * task.random(1, atom).uniform();
    int block = walk_masses(prior.block_mass, {0, chain.n_blocks}, left);
    chain.owner[atom] = walk_masses(prior.group_mass, chain.block(block), left);
    chain.log_base_weights[atom] = kLogZero;
  }
  team.write(chain.n_atoms[0], fresh.end);
  team.write(chain.n_owned[0], fresh.end - first);
  team.write(prior.log_table_dust[0], log_base_dust + fresh.log_dust);
  team.write(prior.coarse[0], prior.coarse[0] || fresh.coarse);
}
STAGE(hngg_lone_tables, Hngg, per_chain)

// (1 + u_j) w_jk = Gamma(n_jk - sigma h_jk, 1) for the occupied tables, plus a tilted stable variate of mean
// b_j beta_k for the others.
DEVICE void hngg_weights(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  int n_clusters = chain.n_clusters[0], n_base_atoms = prior.n_base_atoms[0];
  TiltedStable stable(prior.sigma[0]);
  for (Lanes at : team.lanes(groups)) {
    F32 log_mass = at.load(prior.log_group_mass);
    for (int k = 0; k < n_clusters; ++k) {
      Array<float> shapes = prior.shapes.row(k, chain.n_groups);
      F32 tables = at.load(shapes);
      at.store(shapes, (to_float(at.load(chain.counts_of(k))) - tables) + stable.rest * tables);
    }
    for (int atom = 0; atom < n_base_atoms; ++atom) {
      at.store(chain.log_weights_of(atom), log_mass + chain.log_base_weights[atom]);
    }
    for (int atom = n_base_atoms; atom < chain.n_atoms[0]; ++atom) {
      F32 log_jump = select(at.index() == chain.owner[atom], prior.log_table_jumps[atom], kLogZero);
      at.store(chain.log_weights_of(atom), log_jump);
    }
    at.store(chain.log_dust, log_mass + prior.log_table_dust[0]);
  }
  for_runs_of_cells(team, chain, groups, n_base_atoms, [&](Range cells) {
    for (Lanes at : team.lanes(cells)) {
      at.store(chain.log_weights, stable.draw_log(task.key(0), at.index(), at.load(chain.log_weights)));
    }
  });
  for_runs_of_cells(team, chain, groups, n_clusters, [&](Range cells) {
    for (Lanes at : team.lanes(cells)) {
      if (!any_lane(at.load(prior.shapes) > 0.0f)) continue;
      F32 occupied = draw_log_gamma(task.key(1), at.index(), at.load(prior.shapes));
      at.store(chain.log_weights, log_add(at.load(chain.log_weights), occupied));
    }
  });
  team.write(prior.block_dust_share[task.index], largest_dust_share(team, chain, groups));
}
STAGE(hngg_weights, Hngg, per_block)

DEVICE void hngg_dust(Task task, const Chain& chain, const Hngg& prior) {
  task.team.write(prior.dust_share[0], largest_of_blocks(task.team, chain, prior.block_dust_share));
}
STAGE(hngg_dust, Hngg, per_chain)
