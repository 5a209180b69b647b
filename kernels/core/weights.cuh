// What the priors share in drawing and summing the groups' weights.
#pragma once

#include "core/log_gammas.cuh"
#include "core/stage.cuh"

// Calls visit(cells) on the runs of an [atom, group] array that hold `groups` and the first `n_atoms` atoms,
// between two syncs. A block of all the groups is one run, which fills the lanes however few the groups are.
template <class Visit>
DEVICE void for_runs_of_cells(Team team, const Chain& chain, Range groups, int n_atoms, Visit visit) {
  int d = chain.n_groups, joined = groups.size() == d ? n_atoms : 1;
  team.sync();
  for (int atom = 0; atom < n_atoms; atom += joined) {
    visit(Range{atom * d + groups.begin, (atom + joined - 1) * d + groups.end});
  }
  team.sync();
}

// log_weights[atom, group] = log Gamma(shape(atom, at), 1) for the given groups and all atoms; then syncs.
template <class Shape>
DEVICE void draw_log_weights(Team team, Key key, const Chain& chain, Range groups, Shape shape) {
  int n_atoms = chain.n_atoms[0];
  for (int atom = 0; atom < n_atoms; ++atom) {
    for (Lanes at : team.lanes(groups)) at.store(chain.log_weights_of(atom), shape(atom, at));
  }
  for_runs_of_cells(team, chain, groups, n_atoms,
                    [&](Range cells) { draw_log_gammas(team, key, chain.log_weights, cells); });
}

// n_jk for any atom: zero for a fresh one.
DEVICE F32 counts_or_zero(const Chain& chain, int atom, Lanes at) {
  return atom < chain.n_clusters[0] ? to_float(at.load(chain.counts_of(atom))) : F32{};
}
