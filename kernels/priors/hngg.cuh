// The arrays of `hngg`, which also serve `stable_hcrv` and the generalised gamma `hcrv` (hcrv.cu).
#pragma once

#include "priors/hngg_tables.cuh"
#include "priors/ngg_level.cuh"

struct Hngg {
  HYPER(kappa);
  HYPER(sigma);
  HYPER(kappa0);
  HYPER(sigma0);
  CONSTANT(int,
           has_raw_base);  // 1 for `hcrv`: then kappa is alpha times the base's mass, and kappa0 is alpha0
  HYPER(alpha);
  HYPER(alpha0);
  TRACE(double, concentration, has_raw_base);
  TRACE(int, n_tables, groups);
  TRACE(float, dust_share);
  TRACE(int, coarse);
  STATE(double, tilt, groups);
  STATE(double, base_tilt);
  STATE(double, log_base_total);
  STATE(int, same_atoms);  // whether the clusters still have the numbers that log_base_weights gives them

  SCRATCH(double, draws, groups);
  SCRATCH(double, distinct, groups);
  SCRATCH(double, psi, groups);
  SCRATCH(double, base_draws);
  SCRATCH(double, base_distinct);
  SCRATCH(double, base_psi);
  SCRATCH(float, shapes, atoms, groups);  // h_jk, then n_jk - sigma h_jk
  SCRATCH(int, block_tables, blocks, atoms);
  SCRATCH(int, cluster_tables, atoms);
  SCRATCH(int, group_runs, 3, rows);  // from each group's first row on
  SCRATCH(int, block_runs, 3, rows);  // the same, packed from each block's first row on
  SCRATCH(int, n_group_runs, groups);
  SCRATCH(int, n_block_runs, blocks);
  SCRATCH(float, log_group_mass, groups);  // b_j
  SCRATCH(double, group_mass, groups);
  SCRATCH(int, n_base_atoms);  // each later atom is one fresh table of the group that owns it
  SCRATCH(float, log_table_jumps, atoms);
  SCRATCH(float, log_table_dust);
  SCRATCH(float, proposals, atoms);
  SCRATCH(float, block_dust_share, blocks);

  DEVICE Ngg group_ngg() const { return {kappa[0], sigma[0]}; }
  DEVICE Ngg base_ngg() const { return {kappa0[0], sigma0[0]}; }
  DEVICE NggLevel groups() const { return {draws, distinct, tilt, psi}; }
  DEVICE SingleNgg base() const { return {{base_draws, base_distinct, base_tilt, base_psi}, cluster_tables}; }
};

DEVICE Runs runs_in(const Chain& chain, Array<int> table) {
  return {table.row(0, chain.n_rows), table.row(1, chain.n_rows), table.row(2, chain.n_rows)};
}

DEVICE int count_base_tables(Team team, const Chain& chain, const Hngg& prior) {
  I32 all = I32{};
  for (Lanes at : team.lanes(chain.n_clusters[0])) {
    I32 tables = I32{};
    for (int block = 0; block < chain.n_blocks; ++block) {
      tables += at.load(prior.block_tables.row(block, chain.capacity));
    }
    at.store(prior.cluster_tables, tables);
    all += tables;
  }
  int total = team.sum(all);
  prior.base().count(team, chain, total);
  return total;
}

// The factors of the seatings' chance that depend on sigma, from the runs that `hngg_tables` has packed.
DEVICE double log_seatings(Team team, const Chain& chain, const Hngg& prior, double sigma) {
  Runs runs = runs_in(chain, prior.block_runs);
  F64 sum = F64{};
  for (int block = 0; block < chain.n_blocks; ++block) {
    int first = chain.group_start[chain.block_start[block]];
    for (WideLanes at : team.wide({first, first + prior.n_block_runs[block]}))
      sum += runs.log_chance(at, sigma);
  }
  return team.sum(sum);
}

// From the h_jk in `shapes`: each group's tables, and each cluster's within the block.
DEVICE void count_block_tables(Task task, const Chain& chain, const Hngg& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  team.sync();
  for (Lanes at : team.lanes(groups)) at.store(prior.n_tables, 0);
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    I32 total = I32{};
    for (Lanes at : team.lanes(groups)) {
      I32 tables = to_int(at.load(prior.shapes.row(k, chain.n_groups)));
      at.store(prior.n_tables, at.load(prior.n_tables) + tables);
      total += tables;
    }
    team.write(prior.block_tables.row(task.index, chain.capacity)[k], team.sum(total));
  }
  for (WideLanes at : team.wide(groups)) {
    at.store(prior.draws, chain.group_sizes(at));
    at.store(prior.distinct, at.load(prior.n_tables));
  }
}
