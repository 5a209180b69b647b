// The parts of a loss that set a candidate partition against all draws. Each tile is one candidate.
//
// With n_kl items in both cluster k of the candidate and cluster l of a draw, `overlap` is the mean over
// draws of sum_kl f(n_kl), as in partition_search.cu. For the Jensen bound it is sum_i log2 s_i, where s_i
// is the mean over draws of the n_kl that holds item i. One cluster is tallied at a time, to stay in cache.
#include "analysis/cells.cuh"

struct PartitionLosses {
  CONSTANT(int, n_items);
  CONSTANT(int, n_draws);
  CONSTANT(int, n_cells);  // the clusters of all draws
  CONSTANT(int, width);    // the most clusters of any candidate
  CONSTANT(int, is_bound);
  CONSTANT(int, is_narrow);
  INPUT(int8, narrow_labels, n_draws* is_narrow, n_items);
  INPUT(int, labels, n_draws * (1 - is_narrow), n_items);
  INPUT(int, first_cell, n_draws);
  INPUT(double, f, n_items + 1);
  INPUT(int, order, tiles, n_items);  // the items, cluster by cluster
  INPUT(int, sizes, tiles, width);
  STATE(double, overlap, tiles);
  SCRATCH(int, cells, n_items, n_draws);
  SCRATCH(int, shared, tiles, n_cells);  // n_kl for one k
};

DEVICE void overlap_cells(Task task, const Chain& chain, const PartitionLosses& part) {
  number_cells(task, chain, part);
}
STAGE(overlap_cells, PartitionLosses, per_tile)

DEVICE void partition_overlap(Task task, const Chain&, const PartitionLosses& part) {
  Team team = task.team;
  int n_draws = part.n_draws;
  Array<int> sizes = part.sizes.row(task.index, part.width);
  Array<int> shared = part.shared.row(task.index, part.n_cells);
  Array<int> order = part.order.row(task.index, part.n_items);
  double total = 0;
  for (int cluster = 0, first = 0; cluster < part.width; first += sizes[cluster++]) {
    int count = sizes[cluster];
    if (count == 0) continue;
    for (int cell : team.each(part.n_cells)) shared[cell] = 0;
    team.sync();
    for (int i = 0; i < count; ++i) {
      Array<int> cells = part.cells.row(order[first + i], n_draws);
      for (int draw : team.each(n_draws)) shared[cells[draw]] += 1;
    }
    team.sync();
    if (part.is_bound) {
      for (int i : team.each(count)) {
        Array<int> cells = part.cells.row(order[first + i], n_draws);
        int64 together = 0;
        for (int draw = 0; draw < n_draws; ++draw) together += shared[cells[draw]];
        total += log(double(together) / n_draws) / log(2.0);
      }
    } else {
      for (int cell : team.each(part.n_cells)) total += part.f[shared[cell]] / n_draws;
    }
    team.sync();
  }
  team.write(part.overlap[task.index], team.sum(total));
}
STAGE(partition_overlap, PartitionLosses, per_tile)
