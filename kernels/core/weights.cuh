// What the priors share in drawing and summing the groups' weights.
#pragma once

#include "core/stage.cuh"

// Replaces each shape in `cells` by the logarithm of a gamma variate of that shape. A lane whose first
// attempt is rejected owes that cell until it has a second debt, so that one more attempt serves many turns.
DEVICE_CALL void draw_log_gammas(Team team, Key key, Array<float> values, Range cells) {
  I32 owed_cell = I32{};
  F32 owed_shape = F32{};
  auto settle = [&] {
    scatter(owed_shape > 0.0f, values, owed_cell, draw_log_gamma(key, owed_cell, owed_shape, 1));
    owed_shape = F32{};
  };
  for (Lanes at : team.lanes(cells)) {
    F32 shape = at.load(values);
    Attempt first = try_log_gamma(key, at.index(), shape, 0);
    at.store(values, first.value);
    if (any_lane(first.rejected & (owed_shape > 0.0f))) settle();
    owed_cell = select(first.rejected, at.index(), owed_cell);
    owed_shape = select(first.rejected, shape, owed_shape);
  }
  if (any_lane(owed_shape > 0.0f)) settle();
}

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
