// What the priors share in drawing and summing the groups' weights.
#pragma once

#include "core/stage.cuh"

// Replaces each shape in `cells` by the logarithm of a gamma variate of that shape.
DEVICE_CALL void draw_log_gammas(Team team, Key key, Array<float> values, Range cells) {
  for (Lanes at : team.lanes(cells)) at.store(values, draw_log_gamma(key, at.index(), at.load(values)));
}

// log_weights[atom, group] = log Gamma(shape(atom, at), 1) for the given groups and all atoms; then syncs.
template <class Shape>
DEVICE void draw_log_weights(Team team, Key key, const Chain& chain, Range groups, Shape shape) {
  int n_atoms = chain.n_atoms[0], d = chain.n_groups;
  for (int atom = 0; atom < n_atoms; ++atom) {
    for (Lanes at : team.lanes(groups)) at.store(chain.log_weights_of(atom), shape(atom, at));
  }
  team.sync();
  // A block of all the groups is one run of cells, which fills the lanes however few the groups are.
  if (groups.size() == d) {
    draw_log_gammas(team, key, chain.log_weights, {0, n_atoms * d});
  } else {
    for (int atom = 0; atom < n_atoms; ++atom) {
      draw_log_gammas(team, key, chain.log_weights, {atom * d + groups.begin, atom * d + groups.end});
    }
  }
  team.sync();
}

// n_jk for any atom: zero for a fresh one.
DEVICE F32 counts_or_zero(const Chain& chain, int atom, Lanes at) {
  return atom < chain.n_clusters[0] ? to_float(at.load(chain.counts_of(atom))) : F32{};
}
