// How the occupied atoms, and the rows that took the dust, become clusters.
#pragma once

#include "core/stage.cuh"

template <class T>
DEVICE T strided_sum(Team team, Array<T> values, int64 stride, Range range) {
  T partial = 0;
  for (int i : team.each(range)) partial += values[i * stride];
  return team.sum(partial);
}

// From each atom's `statistics`, its size in `cluster_of_atom`, and `tile_dust`. Gives the number of
// clusters.
DEVICE int number_clusters(Task task, const Chain& chain, Array<double> statistics) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], n_features = chain.n_features, n_tiles = chain.n_tiles;
  int n_clusters = team.compact(
      {0, n_atoms}, [&](int atom) { return chain.cluster_of_atom[atom] > 0; },
      [&](int atom, int cluster) {
        chain.sizes[cluster] = chain.cluster_of_atom[atom];
        chain.cluster_of_atom[atom] = cluster;
        chain.origin[cluster] = task.sweep == 0 ? kNewCluster : atom;
        for (int feature = 0; feature < n_features; ++feature)
          chain.statistics[cluster * n_features + feature] = statistics[atom * n_features + feature];
      });
  team.write(chain.tile_dust[n_tiles], n_clusters);
  if (chain.has_dust) n_clusters += strided_sum(team, chain.tile_dust, 1, {0, n_tiles});
  return n_clusters;
}

// The clusters that the rows of these tiles open.
DEVICE Range opened_in(Team team, const Chain& chain, Range tiles) {
  int count = chain.has_dust ? strided_sum(team, chain.tile_dust, 1, tiles) : 0;
  int first =
      count ? chain.tile_dust[chain.n_tiles] + strided_sum(team, chain.tile_dust, 1, {0, tiles.begin}) : 0;
  return {first, first + count};
}

// Gives each row its cluster's number in place of its atom's.
DEVICE void relabel(Team team, const Chain& chain, int tile) {
  Range rows = chain.tile(tile);
  int n_old = chain.tile_dust[chain.n_tiles];
  if (n_old > 0 && chain.origin[n_old - 1] != n_old - 1) {
    Array<int> labels = chain.labels, cluster_of_atom = chain.cluster_of_atom;
    for (int row : team.each(rows)) labels[row] = labels[row] == kDust ? kDust : cluster_of_atom[labels[row]];
  }
  team.sync();
  Range opened = opened_in(team, chain, {tile, tile + 1});
  if (opened.size() == 0) return;
  team.compact(
      rows, [&](int row) { return chain.labels[row] == kDust; },
      [&](int row, int rank) {
        int cluster = chain.labels[row] = opened.begin + rank;
        chain.sizes[cluster] = 1;
        chain.origin[cluster] = kNewCluster;
        for (int feature = 0; feature < chain.n_features; ++feature) {
          chain.statistics[cluster * chain.n_features + feature] =
              chain.features.row(feature, chain.n_rows)[row];
        }
      });
}
