// The arrays in which a prior and a likelihood meet, and the macros that declare arrays.
//
// Python reads these declarations (model/declarations.py) to size, fill and record the arrays, so each
// is declared here alone. The arguments after the name are its dimensions, slowest first: rows, groups,
// atoms, tiles, blocks, features, any integer CONSTANT of the struct, or arithmetic on those. An array that
// outlives a sweep must have `atoms` first if at all, so that more capacity only lengthens it. State starts
// at zero, scratch is never cleared, and no result may depend on the capacity.
//
// An array by atom and by group or tile has a *slot* for each atom, unless the chain has menus (menus.cuh).
#pragma once

#include "core/hyperprior.cuh"

#define CONSTANT(type, name) type name           // set by Python
#define INPUT(type, name, ...) Array<type> name  // filled by Python; read-only; shared by a data set's chains
#define SCRATCH(type, name, ...) Array<type> name  // valid within a sweep
#define STATE(type, name, ...) Array<type> name    // carried to the next sweep, and checkpointed
#define KEPT(type, name, ...) Array<type> name     // state that is also stored with each full state
#define TRACE(type, name, ...) Array<type> name    // state that is also stored with each draw
// The same chain's struct of the prior or the likelihood, for a sampler's own struct. Python gives its name.
#define LINK(type, name) const type* name
// A hyperparameter, started by Python and traced if random, with its hyperprior.
#define HYPER(name, ...) \
  Array<double> name;    \
  Hyperprior name##_prior

// The label of a row that took the dust, between the allocation and `count_labels`.
constexpr int kDust = -1;
// The origin of a cluster that has no earlier atom.
constexpr int kNewCluster = -1;
// The owner of an atom that any group may take.
constexpr int kShared = -1;

// Rows are sorted by group. A tile is a run of rows: whole groups, or a part of one large group. A block is
// a run of groups. Both depend on the data alone, and sums over them are taken in their order.
struct Chain {
  CONSTANT(uint64, key);
  CONSTANT(int, n_rows);
  CONSTANT(int, n_groups);
  CONSTANT(int, n_tiles);
  CONSTANT(int, n_blocks);
  CONSTANT(int, n_features);
  CONSTANT(int, n_axes);  // the first features, along which clusters lie apart
  CONSTANT(int, capacity);
  CONSTANT(int, has_menus);       // 0 or 1
  CONSTANT(int, fold);            // there are capacity >> fold slots; zero without menus
  CONSTANT(int, has_dust);        // 0 or 1
  CONSTANT(int, has_densities);   // 0 or 1
  CONSTANT(int, has_likelihood);  // 0 or 1
  CONSTANT(int, n_candidates);
  CONSTANT(int, n_first_centres);
  CONSTANT(int, n_far_centres);  // of a second start, after the search
  CONSTANT(int, n_seeds);
  CONSTANT(int, starts_above);     // 0 or 1: on which side of the search's answer, if it starts beside that
  CONSTANT(double, log_jacobian);  // from the kernels' densities to the user's

  INPUT(int, row_group, rows);
  INPUT(int, group_start, groups + 1);
  INPUT(int, tile_start, tiles + 1);
  INPUT(int, block_start, blocks + 1);
  INPUT(int, seed_rows, n_seeds);  // one in each clump, where the data lie in many

  STATE(int, wanted_atoms);  // nonzero halts the chain until it has that capacity
  TRACE(int, n_clusters);
  TRACE(double, log_likelihood, has_likelihood);
  KEPT(int, start_clusters);  // when the exact sampler last took over
  STATE(int, home_clusters);  // the search's answer, for a chain that starts beside it
  STATE(int, n_added);        // atoms, by splits and births in the warm-up
  KEPT(int, n_atoms);         // the occupied atoms come first, then the fresh ones
  KEPT(int, labels, rows);

  // From the prior. A group's weights and dust share any constant factor, and so do the base's.
  KEPT(float, log_weights, atoms >> fold, groups);
  KEPT(float, log_dust, groups* has_dust);
  KEPT(float, log_base_weights, atoms);  // the mean weights of a new group
  KEPT(float, log_base_dust, has_dust);
  STATE(int, n_owned);       // atoms that have weight in one group alone; a prior may leave it at zero
  STATE(int, owner, atoms);  // that group, or kShared; unread while n_owned is zero
  STATE(int, menu_length, groups* has_menus);          // zero until the prior has written the menus
  STATE(int, menu, atoms >> fold, groups* has_menus);  // the atom in each of a group's slots

  // From the likelihood. Its statistics are the sums of its features over each cluster.
  INPUT(double, features, features, rows);
  STATE(float, log_predictive, rows* has_dust);

  // For a prior that lets each group choose among candidate weights (core/compare.cuh).
  STATE(float, candidate_weights, atoms + 1, n_candidates);  // they sum to one, and the dust comes last
  STATE(float, candidate_rank, n_candidates);
  STATE(float, least_rank, groups* has_densities);  // of the candidates open to each group
  SCRATCH(float, log_fit, groups + tiles, n_candidates);
  SCRATCH(int, open_candidates, tiles, n_candidates);
  SCRATCH(float, candidate_sums, tiles, n_candidates, 32);

  // From the tally.
  STATE(int, counts, atoms >> fold, groups);
  STATE(int, sizes, atoms);
  STATE(double, statistics, atoms, features);
  STATE(int, origin, atoms);  // the atom that each cluster was in this sweep's allocation
  SCRATCH(int, cluster_of_atom, atoms);
  SCRATCH(int, tile_sizes, tiles, atoms >> fold);
  SCRATCH(double, tile_statistics, tiles, atoms >> fold, features);
  SCRATCH(int, tile_dust, tiles + 1);  // rows that took the dust, then the first cluster that they open
  SCRATCH(float, logits, tiles, 4 * ((atoms >> fold) + 1), 32);  // for four turns (team/turns.cuh)

  // From the score, or the log likelihood.
  SCRATCH(float, tile_weights, tiles, atoms >> fold);
  SCRATCH(double, tile_score, tiles);

  DEVICE Range tile(int index) const { return {tile_start[index], tile_start[index + 1]}; }
  DEVICE Range block(int index) const { return {block_start[index], block_start[index + 1]}; }
  DEVICE Range group(int index) const { return {group_start[index], group_start[index + 1]}; }
  // Then the tally runs in the first sweep alone, and the atoms have nothing to learn.
  DEVICE bool labels_observed() const { return n_features == 0; }
  DEVICE int n_slots() const { return capacity >> fold; }
  DEVICE bool uses_menus() const { return has_menus && menu_length[0]; }
  DEVICE Array<float> logits_of(int tile) const { return logits.row(tile, 4 * (n_slots() + 1) * 32); }
  DEVICE Array<int> counts_of(int cluster) const { return counts.row(cluster, n_groups); }
  DEVICE Array<float> log_weights_of(int atom) const { return log_weights.row(atom, n_groups); }
  DEVICE F64 group_sizes(WideLanes at) const { return at.load(group_start.from(1)) - at.load(group_start); }
  DEVICE I32 group_sizes(Lanes at) const { return at.load(group_start.from(1)) - at.load(group_start); }

  DEVICE double total_score(Team team) const {
    F64 total = F64{};
    for (WideLanes at : team.wide(n_tiles)) total += at.load(tile_score);
    return team.sum(total);
  }

  // Whether `atoms` atoms fit. If not, return from the stage: the sweeps will be run again with room.
  DEVICE bool has_room(Team team, int atoms) const {
    if (atoms > capacity) team.write(wanted_atoms[0], atoms);
    return atoms <= capacity;
  }
  DEVICE bool has_slots(Team team, int slots) const { return has_room(team, slots << fold); }
};
