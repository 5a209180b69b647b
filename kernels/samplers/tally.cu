// From labels to clusters: sizes, statistics and counts, with the empty atoms dropped and a cluster
// opened for each row that took the dust.
#include "samplers/tally.cuh"
#include "team/by_label.cuh"

DEVICE void tally_tile(Task task, const Chain& chain, const Chain&) {
  LabelSums sums{
      chain.labels,     chain.tile_sizes.row(task.index, chain.n_slots()),
      chain.features,   chain.tile_statistics.row(task.index, int64(chain.n_slots()) * chain.n_features),
      chain.n_atoms[0], chain.n_features,
      chain.n_rows};
  task.team.write(chain.tile_dust[task.index], sums.fill(task.team, chain.tile(task.index)));
}
STAGE(tally_tile, Chain, per_tile)

// Up to this many tiles, one lane can walk them. FEW_TILES in model/steps.py repeats it.
constexpr int kFewTiles = 8;

// Leaves an atom's size in `cluster_of_atom`, and its statistics in the first tile's place.
template <class Sum>
DEVICE void sum_over_tiles(const Chain& chain, int atom, Sum sum) {
  int64 slots = chain.n_slots(), n_features = chain.n_features;
  sum(chain.tile_sizes.from(atom), slots, chain.cluster_of_atom[atom]);
  for (int64 cell = atom * n_features; cell < (atom + 1) * n_features; ++cell)
    sum(chain.tile_statistics.from(cell), slots * n_features, chain.tile_statistics[cell]);
}

// The tasks share out the atoms, and their lanes the tiles.
DEVICE void sum_tiles(Task task, const Chain& chain, const Chain&) {
  for (int atom = task.index; chain.n_tiles > kFewTiles && atom < chain.n_atoms[0]; atom += chain.n_tiles) {
    sum_over_tiles(chain, atom, [&](auto values, int64 stride, auto& total) {
      task.team.write(total, strided_sum(task.team, values, stride, {0, chain.n_tiles}));
    });
  }
}
STAGE(sum_tiles, Chain, per_tile)

DEVICE void gather_clusters(Task task, const Chain& chain, const Chain&) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], n_tiles = chain.n_tiles;
  for (int atom : team.each(n_tiles > kFewTiles ? 0 : n_atoms)) {
    sum_over_tiles(chain, atom, [&](auto values, int64 stride, auto& total) {
      total = values[0];
      for (int tile = 1; tile < n_tiles; ++tile) total += values[tile * stride];
    });
  }
  int n_clusters = number_clusters(task, chain, chain.tile_statistics);
  if (chain.has_slots(team, n_clusters)) team.write(chain.n_clusters[0], n_clusters);
}
STAGE(gather_clusters, Chain, per_chain)

// The counts of a group that has tiles to itself, from their sizes.
DEVICE void count_large_group(Team team, const Chain& chain, int first_tile, int group) {
  int end_tile = first_tile + 1;
  while (chain.tile_start[end_tile] < chain.group_start[group + 1]) ++end_tile;
  Range opened = opened_in(team, chain, {first_tile, end_tile});
  for (int cluster : team.each(chain.n_clusters[0])) {
    bool opened_here = cluster >= opened.begin && cluster < opened.end;
    chain.counts_of(cluster)[group] = opened_here;
  }
  team.sync();
  for (int atom : team.each(chain.n_atoms[0])) {
    int count = 0;
    for (int tile = first_tile; tile < end_tile; ++tile)
      count += chain.tile_sizes.row(tile, chain.n_slots())[atom];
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
