// Moves that change which clusters of different groups share an atom. The allocation cannot: it would have to
// move a whole cluster at once, and the sign of a correlation would stay that of the start.
//
// Two atoms swap their coordinates for one group, and that group's rows go with them, so no row's density
// changes. The allocation that follows draws the labels afresh, so only the counts need to follow here.
#pragma once

#include "likelihoods/correlation.cuh"

template <class T>
DEVICE void swap_cells(Team team, Array<T> array, int first, int second) {
  T held = array[first];
  team.write(array[first], array[second]);
  team.write(array[second], held);
}

// The change in the log density of the atoms k and l if they swap their coordinates j.
DEVICE double swap_gain(const Correlated& base, int k, int l, int j) {
  double pull = 0;
  for (int i = 0; i < base.d; ++i) {
    if (i != j) pull += base.inverse[j * base.d + i] * (base.z(k)[i] - base.z(l)[i]);
  }
  return pull * (base.z(k)[j] - base.z(l)[j]);
}

// One try for each group and atom. With `with_weights` the group's weights are swapped too, which
// leaves a symmetric prior as it was. swap_atoms(team, part, first, second) swaps two [atom, group] cells.
template <class Part>
DEVICE void swap_coordinates(Task task, const Chain& chain, const Part& part, bool with_weights) {
  Team team = task.team;
  // Which atoms a truncated prior holds depends on which are occupied, so there that must not change.
  int d = chain.n_groups, n_clusters = chain.n_clusters[0];
  int n_atoms = chain.has_dust ? n_clusters : chain.n_atoms[0];
  if (d < 2 || n_atoms < 2) return;
  Correlated base(team, chain, part, d);
  Array<int> counts = part.swapped_counts, sizes = part.swapped_sizes;
  Random random = task.random(0);
  for (int k : team.each(n_atoms)) sizes[k] = k < n_clusters ? chain.sizes[k] : 0;
  for (int j = 0; j < d; ++j) {
    team.sync();
    for (int k : team.each(n_atoms)) counts[k] = k < n_clusters ? chain.counts_of(k)[j] : 0;
    team.sync();
    for (int k = 0; k < n_atoms; ++k) {
      int l = (k + 1 + random.below(n_atoms - 1)) % n_atoms, moved = counts[k] - counts[l];
      if (counts[k] + counts[l] == 0) continue;
      if (chain.has_dust && (sizes[k] == moved || sizes[l] == -moved)) continue;
      double gain = swap_gain(base, k, l, j);
      if (!with_weights) gain += moved * double(chain.log_weights_of(l)[j] - chain.log_weights_of(k)[j]);
      // Barker's rule: swaps that are always taken would undo each other when there are two atoms.
      if (!(random.uniform() * (1 + exp(-gain)) < 1)) continue;
      swap_atoms(team, part, k * d + j, l * d + j);
      swap_cells(team, part.deviations, k * d + j, l * d + j);
      if (with_weights) swap_cells(team, chain.log_weights, k * d + j, l * d + j);
      swap_cells(team, counts, k, l);
      team.write(sizes[k], sizes[k] - moved);
      team.write(sizes[l], sizes[l] + moved);
    }
  }
}
