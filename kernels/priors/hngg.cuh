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
  SCRATCH(int, packed_start, groups);
  SCRATCH(int, n_block_runs, blocks);
  SCRATCH(float, log_group_mass, groups);  // b_j
  SCRATCH(double, group_mass, groups);
  SCRATCH(double, block_mass, blocks);
  SCRATCH(double, block_tilt, blocks);  // the largest
  SCRATCH(int, n_base_atoms);           // each later atom is one fresh table of the group that owns it
  SCRATCH(float, log_table_jumps, atoms);
  SCRATCH(float, log_table_dust);
  SCRATCH(float, proposals, atoms);
  SCRATCH(float, block_dust_share, blocks);
  SCRATCH(double, scaled_tilt, groups* has_raw_base);

  // The rehearsals of the hyperparameters' update (shared_sums.cuh). With few groups there are no parts.
  CONSTANT(int, n_parts);
  CONSTANT(int, most_sums);
  SCRATCH(uint64, rehearsal_key);
  SCRATCH(int, is_rehearsed, n_parts);
  SCRATCH(int, n_known_sums, n_parts);
  SCRATCH(double, sum_points, most_sums, n_parts);
  SCRATCH(double, part_sums, most_sums, 2, n_parts);

  DEVICE Ngg group_ngg() const { return {kappa[0], sigma[0]}; }
  DEVICE Ngg base_ngg() const { return {kappa0[0], sigma0[0]}; }
  DEVICE NggLevel groups() const { return {draws, distinct, tilt, psi}; }
  DEVICE SingleNgg base() const { return {{base_draws, base_distinct, base_tilt, base_psi}, cluster_tables}; }
  DEVICE SumNotes notes() const { return {n_parts, most_sums, n_known_sums, sum_points, part_sums}; }
  DEVICE Random hypers_random(Task task) const {
    return n_parts ? Random{{rehearsal_key[0]}} : task.random(0);
  }
};

// One task's rehearsal of update(sums). The parts are spaced out, since a CPU's thread takes a run of tasks.
template <class Update>
DEVICE void rehearse(Task task, const Chain& chain, const Hngg& prior, Update update) {
  int spacing = chain.n_tiles / prior.n_parts, part = task.index / spacing;
  if (task.index % spacing || part >= prior.n_parts || prior.is_rehearsed[part]) return;
  SharedSums sums{task.team, prior.notes(), true, part};
  update(sums);
  task.team.write(prior.is_rehearsed[part], !sums.has_guessed());
}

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
DEVICE double log_seatings(Team team, const Chain& chain, const Hngg& prior, double sigma, Portion part) {
  Runs runs = runs_in(chain, prior.block_runs);
  LogGammaRatios sum;
  int cuts = part.count > chain.n_blocks ? part.count / chain.n_blocks : 1;  // of each block
  for (int piece = part.index; piece < chain.n_blocks * cuts; piece += part.count) {
    int block = piece / cuts, first = chain.group_start[chain.block_start[block]];
    for (WideLanes at : team.wide(Portion{piece % cuts, cuts}.of({first, first + prior.n_block_runs[block]})))
      runs.add_log_chance(sum, at, sigma);
  }
  return team.sum(sum.total());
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
