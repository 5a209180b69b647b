// The partition of least posterior expected loss, by greedy search (Dahl, Johnson and Mueller, "Search
// algorithms and loss functions for Bayesian clustering"). Each tile is one run, from its own start.
//
// With n_k items in cluster k of the estimate, m_l in cluster l of a draw and n_kl in both, the loss is
//
//   sum_k f(n_k) + sum_l f(m_l) - 2 sum_kl f(n_kl),
//
// where f(n) is n log n for the variation of information and n (n - 1) / 2 for Binder's loss. The tables of
// n_kl are kept for all draws, so that no item is ever compared with another.
#include "analysis/cells.cuh"

struct PartitionSearch {
  CONSTANT(int, n_items);
  CONSTANT(int, n_draws);
  CONSTANT(int, n_cells);     // the clusters of all draws
  CONSTANT(int, width);       // the most clusters that the estimate may have
  CONSTANT(int, n_passes);    // the most passes over the items in one descent
  CONSTANT(int, few_moves);   // a pass with no more moves than this ends a descent
  CONSTANT(int, n_rebuilds);  // the most clusters to break up and allocate again
  CONSTANT(int, is_narrow);
  INPUT(int8, narrow_labels, n_draws* is_narrow, n_items);
  INPUT(int, labels, n_draws * (1 - is_narrow), n_items);
  INPUT(int, first_cell, n_draws);
  INPUT(double, f, n_items + 1);
  INPUT(float, rise, n_items + 1);    // f(n + 1) - f(n)
  INPUT(int, start, tiles, n_items);  // kLoose for an item that the run allocates
  STATE(int, estimate, tiles, n_items);
  STATE(double, loss, tiles);
  SCRATCH(int, cells, n_items, n_draws);
  SCRATCH(int, shared, tiles, n_cells, width);         // n_kl
  SCRATCH(float, shared_rise, tiles, n_cells, width);  // the rise at n_kl
  SCRATCH(int, sizes, tiles, width);
  SCRATCH(float, pull, tiles, width);
  SCRATCH(int, order, tiles, n_items);
  SCRATCH(int, members, tiles, n_items);
};

DEVICE void search_cells(Task task, const Chain& chain, const PartitionSearch& part) {
  number_cells(task, chain, part);
}
STAGE(search_cells, PartitionSearch, per_tile)

constexpr int kLoose = -1;

class SearchRun {
 public:
  DEVICE SearchRun(Task task, const PartitionSearch& search)
      : team(task.team),
        random(task.random(0, task.index)),
        search(search),
        n_items(search.n_items),
        n_draws(search.n_draws),
        width(search.width),
        labels(search.estimate.row(task.index, n_items)),
        shared(search.shared.row(task.index, int64(search.n_cells) * width)),
        sizes(search.sizes.row(task.index, width)),
        order(search.order.row(task.index, n_items)),
        members(search.members.row(task.index, n_items)),
        shared_rise(search.shared_rise.row(task.index, int64(search.n_cells) * width)),
        pull(search.pull.row(task.index, width)) {}

  // Places the items that have a label, then the others one at a time in random order.
  DEVICE void begin(Array<int> start) {
    for (Lanes at : team.lanes(search.n_cells * width)) at.store(shared, 0), at.store(shared_rise, 0.0f);
    for (Lanes at : team.lanes(width)) at.store(sizes, 0);
    team.sync();
    for (int item = 0; item < n_items; ++item) {
      if (start[item] != kLoose) place(item, start[item]);
    }
    allocate(order, team.compact(
                        {0, n_items}, [&](int item) { return start[item] == kLoose; },
                        [&](int item, int rank) { order[rank] = item; }));
  }

  // Moves single items until few or none gain by it.
  DEVICE void descend() {
    for (int pass = 0; pass < search.n_passes; ++pass) {
      int moves = 0;
      for (int item = 0; item < n_items; ++item) {
        int own = labels[item], best = best_cluster(item, own);
        if (best != own) lift(item), place(item, best), ++moves;
      }
      if (moves <= search.few_moves) break;
    }
  }

  // Breaks up clusters in turn and keeps what gains, which merges and splits where single moves cannot.
  DEVICE bool rebuild() {
    double before = expected_loss();
    bool gained = false;
    for (int turn = 0, tried = 0, slots = used, first = random.below(used); turn < slots; ++turn) {
      int cluster = (first + turn) % slots;
      if (sizes[cluster] < 2 || tried++ >= search.n_rebuilds) continue;
      int count = team.compact(
          {0, n_items}, [&](int item) { return labels[item] == cluster; },
          [&](int item, int rank) { members[rank] = item; });
      for (int i = 0; i < count; ++i) lift(members[i]);
      allocate(members, count);
      double after = expected_loss();
      if (after < before - 1e-9) {
        // Among many items nearly every rebuilding gains a little, which is not worth another round.
        gained |= after < before * (1 - double(search.few_moves) / n_items);
        before = after;
        continue;
      }
      for (int i = 0; i < count; ++i) {
        if (labels[members[i]] != cluster) lift(members[i]), place(members[i], cluster);
      }
    }
    return gained;
  }

  DEVICE double expected_loss() const {
    double of_draws = 0, of_estimate = 0;
    for (int cell : team.each(search.n_cells)) {
      int size = 0;
      double overlap = 0;  // of this cell alone, so that a core can sum several cells at once
      for (int k = 0; k < used; ++k) {
        int count = shared[cell * width + k];
        size += count, overlap += search.f[count];
      }
      of_draws += search.f[size] - 2 * overlap;
    }
    for (int k = 0; k < used; ++k) of_estimate += search.f[sizes[k]];
    double total = of_estimate + team.sum(of_draws) / n_draws;
    team.sync();
    return total;
  }

 private:
  Team team;
  Random random;
  const PartitionSearch& search;
  int n_items, n_draws, width;
  int used = 0;  // every cluster from here on is empty
  Array<int> labels, shared, sizes, order, members;
  Array<float> shared_rise, pull;

  // Shuffles loose items as it goes, and gives each to its best cluster.
  DEVICE void allocate(Array<int> items, int count) {
    for (int i = 0; i < count; ++i) {
      int other = i + random.below(count - i), item = items[other];
      team.write(items[other], int(items[i]));
      team.write(items[i], item);
      place(item, best_cluster(item, kLoose));
    }
  }

  DEVICE void lift(int item) { tally(item, labels[item], -1); }
  DEVICE void place(int item, int cluster) {
    tally(item, cluster, 1);
    team.write(labels[item], cluster);
    if (cluster >= used) used = cluster + 1;
  }
  DEVICE void tally(int item, int cluster, int change) {
    Array<int> cells = search.cells.row(item, n_draws);
    Array<float> rise = search.rise;
    for (int draw : team.each(n_draws)) {
      int at = cells[draw] * width + cluster;
      shared_rise[at] = rise[shared[at] += change];
    }
    team.write(sizes[cluster], sizes[cluster] + change);
  }

  // The cluster where the item adds least loss; `own`, where it now is, unless another is clearly better.
  DEVICE int best_cluster(int item, int own) {
    Array<int> cells = search.cells.row(item, n_draws);
    Array<float> rise = search.rise;
    int choices = used < width ? used + 1 : width, best = own;
    for (Lanes at : team.lanes(choices)) {
      auto of = [&](int draw) { return at.load(shared_rise.from(cells[draw] * width)); };
      F32 total = F32{};
      int draw = 0;
      for (; draw + 4 <= n_draws; draw += 4)
        total += (of(draw) + of(draw + 1)) + (of(draw + 2) + of(draw + 3));
      for (; draw < n_draws; ++draw) total += of(draw);
      at.store(pull, total);
    }
    float weight = 2.0f / float(n_draws), least = 1e30f;
    if (own != kLoose) {
      auto of = [&](int draw) { return rise[shared[cells[draw] * width + own] - 1]; };
      float total = 0;
      for (int pair : team.each(n_draws / 2)) total += of(2 * pair) + of(2 * pair + 1);
      total = team.sum(total) + (n_draws % 2 ? of(n_draws - 1) : 0.0f);
      // The margin is above the rounding of these sums, so that no item goes back and forth.
      least = rise[sizes[own] - 1] * (1 - 2e-5f) - weight * total - 1e-6f;
    }
    team.sync();
    for (int k = 0; k < choices; ++k) {
      float cost = rise[sizes[k]] - weight * pull[k];
      if (k != own && cost < least) least = cost, best = k;
    }
    team.sync();
    return best;
  }
};

DEVICE void search_partition(Task task, const Chain&, const PartitionSearch& search) {
  SearchRun run(task, search);
  run.begin(search.start.row(task.index, search.n_items));
  for (int round = 0; round < 4; ++round) {
    run.descend();
    if (round == 3 || search.n_rebuilds == 0 || !run.rebuild()) break;
  }
  task.team.write(search.loss[task.index], run.expected_loss());
}
STAGE(search_partition, PartitionSearch, per_tile)
