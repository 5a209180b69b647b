// From labels to clusters: sizes, statistics and counts, with the empty atoms dropped and a cluster
// opened for each row that took the dust.
#include "core/stage.cuh"
#include "team/by_label.cuh"

DEVICE void tally_tile(Task task, const Chain& chain, const Chain&) {
  LabelSums sums{
      chain.labels,     chain.tile_sizes.row(task.index, chain.capacity),
      chain.features,   chain.tile_statistics.row(task.index, int64(chain.capacity) * chain.n_features),
      chain.n_atoms[0], chain.n_features,
      chain.n_rows};
  task.team.write(chain.tile_dust[task.index], sums.fill(task.team, chain.tile(task.index)));
}
STAGE(tally_tile, Chain, per_tile)

DEVICE void gather_clusters(Task task, const Chain& chain, const Chain&) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], n_features = chain.n_features, n_tiles = chain.n_tiles;
  int64 capacity = chain.capacity;
  // cluster_of_atom holds each atom's size until the atom has its cluster.
  for (int atom : team.each(n_atoms)) {
    int size = 0;
    for (int tile = 0; tile < n_tiles; ++tile) size += chain.tile_sizes[tile * capacity + atom];
    chain.cluster_of_atom[atom] = size;
  }
  int n_clusters = team.compact(
      {0, n_atoms}, [&](int atom) { return chain.cluster_of_atom[atom] > 0; },
      [&](int atom, int cluster) {
        chain.sizes[cluster] = chain.cluster_of_atom[atom];
        chain.cluster_of_atom[atom] = cluster;
        chain.origin[cluster] = task.sweep == 0 ? kNewCluster : atom;
        for (int feature = 0; feature < n_features; ++feature) {
          double sum = 0;
          for (int tile = 0; tile < n_tiles; ++tile) {
            int64 cell = tile * capacity + atom;
            if (chain.tile_sizes[cell]) sum += chain.tile_statistics[cell * n_features + feature];
          }
          chain.statistics[cluster * n_features + feature] = sum;
        }
      });
  for (int tile = 0; chain.has_dust && tile <= n_tiles; ++tile) {
    int opened = tile < n_tiles ? chain.tile_dust[tile] : 0;
    team.write(chain.tile_dust[tile], n_clusters);
    n_clusters += opened;
  }
  if (chain.has_room(team, n_clusters)) team.write(chain.n_clusters[0], n_clusters);
}
STAGE(gather_clusters, Chain, per_chain)

// Gives each row its cluster's number in place of its atom's.
DEVICE void relabel(Team team, const Chain& chain, int tile) {
  Range rows = chain.tile(tile);
  int n_old = chain.has_dust ? chain.tile_dust[0] : chain.n_clusters[0];
  if (n_old > 0 && chain.origin[n_old - 1] != n_old - 1) {
    for (int row : team.each(rows)) {
      if (chain.labels[row] != kDust) chain.labels[row] = chain.cluster_of_atom[chain.labels[row]];
    }
  }
  team.sync();
  if (!chain.has_dust || chain.tile_dust[tile] == chain.tile_dust[tile + 1]) return;
  team.compact(
      rows, [&](int row) { return chain.labels[row] == kDust; },
      [&](int row, int rank) {
        int cluster = chain.labels[row] = chain.tile_dust[tile] + rank;
        chain.sizes[cluster] = 1;
        chain.origin[cluster] = kNewCluster;
        for (int feature = 0; feature < chain.n_features; ++feature) {
          chain.statistics[cluster * chain.n_features + feature] =
              chain.features.row(feature, chain.n_rows)[row];
        }
      });
}

// The counts of a group that has tiles to itself, from their sizes.
DEVICE void count_large_group(Team team, const Chain& chain, int first_tile, int group) {
  int end_tile = first_tile + 1;
  while (chain.tile_start[end_tile] < chain.group_start[group + 1]) ++end_tile;
  for (int cluster : team.each(chain.n_clusters[0])) {
    bool opened_here =
        chain.has_dust && cluster >= chain.tile_dust[first_tile] && cluster < chain.tile_dust[end_tile];
    chain.counts_of(cluster)[group] = opened_here;
  }
  team.sync();
  for (int atom : team.each(chain.n_atoms[0])) {
    int count = 0;
    for (int tile = first_tile; tile < end_tile; ++tile)
      count += chain.tile_sizes.row(tile, chain.capacity)[atom];
    if (count) chain.counts_of(chain.cluster_of_atom[atom])[group] = count;
  }
}

// A group that shares a tile has under 128 rows, so one integer holds four of its counts.
DEVICE void count_packed(Team team, const Chain& chain, Range groups) {
  int n_clusters = chain.n_clusters[0];
  int64 d = chain.n_groups;
  for (int group = groups.begin; group < groups.end; ++group) {
    Range rows = chain.group(group);
    for (int first = 0; first < n_clusters; first += 4) {
      I32 partial = I32{};
      for (Lanes at : team.lanes(rows)) {
        I32 label = at.load(chain.labels);
        partial += at.keep(select((label & ~3) == first, 1 << 8 * (label & 3), 0));
      }
      int packed = team.sum(partial);
      for (int cluster : team.each({first, first + 4 < n_clusters ? first + 4 : n_clusters})) {
        chain.counts[cluster * d + group] = packed >> 8 * (cluster & 3) & 255;
      }
    }
  }
}

DEVICE void count_labels(Task task, const Chain& chain, const Chain&) {
  Team team = task.team;
  relabel(team, chain, task.index);
  Range rows = chain.tile(task.index);
  Range groups{chain.row_group[rows.begin], chain.row_group[rows.end - 1] + 1};
  if (groups.size() == 1) {
    if (rows.begin == chain.group_start[groups.begin])
      count_large_group(team, chain, task.index, groups.begin);
    return;
  }
  if (2 * int64(chain.n_clusters[0]) * groups.size() < rows.size()) return count_packed(team, chain, groups);
  for (int cluster = 0; cluster < chain.n_clusters[0]; ++cluster) {
    for (Lanes at : team.lanes(groups)) at.store(chain.counts_of(cluster), 0);
  }
  team.sync();
  int64 d = chain.n_groups;
  for (int row : team.each(rows)) team.increment(chain.counts[chain.labels[row] * d + chain.row_group[row]]);
}
STAGE(count_labels, Chain, per_tile)
