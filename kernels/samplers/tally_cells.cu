// The tally of a chain that has fewer slots than clusters. In place of the counts, it leaves in `owner` the
// group that holds all of a cluster, or kShared.
//
// A *cell* is the rows of a piece that have one label. A piece's cells are numbered from its first row on.
#include "core/pieces.cuh"
#include "samplers/tally.cuh"

constexpr int kEmpty = -2;  // the group of an atom that has no rows

struct Cells {
  SCRATCH(int, n_cells, tiles + groups);
  SCRATCH(int, cell_atom, rows);
  SCRATCH(int, cell_size, rows);
  SCRATCH(double, cell_statistics, rows, features);
  SCRATCH(int, atom_group, atoms);
  SCRATCH(double, atom_statistics, atoms, features);
};

// The greatest label below `bound`, or kDust.
DEVICE int label_below(Team team, const Chain& chain, Range rows, int bound) {
  I32 found = splat(kDust);
  for (Lanes at : team.lanes(rows)) {
    I32 label = at.load(chain.labels);
    found = select(at.active() & (label < bound) & (label > found), label, found);
  }
  return team.max(found);
}

DEVICE void tally_cells(Task task, const Chain& chain, const Cells& cells) {
  Team team = task.team;
  int in_dust = chain.tile(task.index).size();
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    int cell = rows.begin, atom = chain.n_atoms[0];
    for (; (atom = label_below(team, chain, rows, atom)) != kDust; ++cell) {
      I32 members = I32{};
      for (Lanes at : team.lanes(rows)) members += at.keep(select(at.load(chain.labels) == atom, 1, 0));
      int size = team.sum(members);
      team.write(cells.cell_atom[cell], atom), team.write(cells.cell_size[cell], size);
      in_dust -= size;
      for (int feature = 0; feature < chain.n_features; ++feature) {
        Array<double> values = chain.features.row(feature, chain.n_rows);
        F64 sum = F64{};
        for (WideLanes at : team.wide(rows))
          sum += select(at.load(chain.labels) == double(atom), at.load(values), 0.0);
        team.write(cells.cell_statistics.row(cell, chain.n_features)[feature], team.sum(sum));
      }
    }
    team.write(cells.n_cells[task.index + group], cell - rows.begin);
  });
  team.write(chain.tile_dust[task.index], in_dust);
}
STAGE(tally_cells, Cells, per_tile)

// Leaves each atom's size in `cluster_of_atom`.
DEVICE void sum_cells(Team team, const Chain& chain, const Cells& cells) {
  int n_features = chain.n_features;
  Array<int> sizes = chain.cluster_of_atom;
  for (Lanes at : team.lanes(chain.n_atoms[0])) at.store(sizes, 0), at.store(cells.atom_group, kEmpty);
  for (WideLanes at : team.wide(chain.n_atoms[0] * n_features)) at.store(cells.atom_statistics, 0.0);
  team.sync();
  for (int tile = 0; tile < chain.n_tiles; ++tile) {
    for_each_piece(chain, tile, [&](int group, Range rows) {
      for (int cell : team.each({rows.begin, rows.begin + cells.n_cells[tile + group]})) {
        int atom = cells.cell_atom[cell], earlier = cells.atom_group[atom];
        cells.atom_group[atom] = earlier == kEmpty || earlier == group ? group : kShared;
        sizes[atom] += cells.cell_size[cell];
        for (int feature = 0; feature < n_features; ++feature)
          cells.atom_statistics.row(atom, n_features)[feature] +=
              cells.cell_statistics.row(cell, n_features)[feature];
      }
      team.sync();
    });
  }
}

DEVICE void gather_cells(Task task, const Chain& chain, const Cells& cells) {
  sum_cells(task.team, chain, cells);
  int n_clusters = number_clusters(task, chain, cells.atom_statistics);
  for (int atom : task.team.each(chain.n_atoms[0])) {
    if (cells.atom_group[atom] != kEmpty) chain.owner[chain.cluster_of_atom[atom]] = cells.atom_group[atom];
  }
  if (chain.has_room(task.team, n_clusters)) task.team.write(chain.n_clusters[0], n_clusters);
}
STAGE(gather_cells, Cells, per_chain)

DEVICE void relabel_cells(Task task, const Chain& chain, const Cells&) {
  relabel(task.team, chain, task.index);
  int first_opened = chain.tile_dust[chain.n_tiles];
  for (int row : task.team.each(chain.tile_dust[task.index] ? chain.tile(task.index) : Range{})) {
    if (chain.labels[row] >= first_opened) chain.owner[chain.labels[row]] = chain.row_group[row];
  }
}
STAGE(relabel_cells, Cells, per_tile)
