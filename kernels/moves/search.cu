// The warm-up's search for the number of clusters. It is no Markov chain, and ends before the first draw.
//
// With many groups or rows, a large cluster is neither born nor lost in any number of Gibbs sweeps. So the
// search stands in for the prior, with weights w_j ~ Dirichlet(concentration * shares + n_j), and makes
// trials of a few sweeps each. A trial removes a cluster or cuts one in two, lets the sweeps settle, and is
// kept if the score (core/score.cuh) less a penalty for each cluster has risen. Passes of removals over all
// the clusters alternate with passes of cuts, and the last is of removals.
#include "core/weights.cuh"

struct Search {
  CONSTANT(int, first_trial);  // these three count sweeps
  CONSTANT(int, trial_length);
  CONSTANT(int, end);
  CONSTANT(double, penalty);
  STATE(int, saved_labels, rows);
  STATE(int, saved_clusters);
  STATE(double, saved_score);
  STATE(double, concentration);
  STATE(int, cutting);
  STATE(int, untried);  // in this pass; the trial's cluster is the last of those
  STATE(int, rejected);
  SCRATCH(double, tile_moments, tiles, 3);

  // Sweeps since the present trial began, or -1 before the first.
  DEVICE int phase(int sweep) const {
    return sweep < first_trial ? -1 : (sweep - first_trial) % trial_length;
  }
  DEVICE int target() const { return untried[0] - 1; }
};

// Matches the chance that two rows of a group share a cluster.
DEVICE double fitted_concentration(Team team, const Chain& chain) {
  F64 ties = F64{};
  double by_chance = 0;
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    by_chance += square(double(chain.sizes[k]) / chain.n_rows);
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 count = at.load(chain.counts_of(k));
      ties += at.keep(count * (count - 1.0) / chain.group_sizes(at));
    }
  }
  double pairs = chain.n_rows - chain.n_groups, tied = team.sum(ties);
  if (chain.n_clusters[0] == 1 || pairs == 0) return 1;
  return 1 / clamp_to((tied / pairs - by_chance) / (1 - by_chance), 0.01, 0.97) - 1;
}

DEVICE void choose_trial(Task task, const Chain& chain, const Search& search) {
  int k = chain.n_clusters[0], untried = search.untried[0] < k ? search.untried[0] : k;
  bool cutting = search.cutting[0];
  bool closing = (search.end - task.sweep) / search.trial_length <= k + 1;
  if (untried == 0 || (cutting && closing) || (!cutting && k == 1)) {
    cutting = k == 1 || (!cutting && !closing && task.sweep > search.first_trial);
    untried = k;
  }
  task.team.write(search.cutting[0], cutting);
  task.team.write(search.untried[0], untried);
}

DEVICE void search_shares(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  int k = chain.n_clusters[0], phase = search.phase(task.sweep);
  if (phase <= 0) team.write(search.concentration[0], fitted_concentration(team, chain));
  if (phase == 0) choose_trial(task, chain, search);
  team.write(chain.n_atoms[0], k);
  float per_row = float(search.concentration[0] / chain.n_rows);
  for (Lanes at : team.lanes(k)) {
    at.store(chain.log_base_weights, log(per_row * to_float(at.load(chain.sizes))));
  }
}
STAGE(search_shares, Search, per_chain)

// The cluster that a trial removes gets no weight, so that the next allocation shares out its rows.
DEVICE void search_weights(Task task, const Chain& chain, const Search& search) {
  Range groups = chain.block(task.index);
  int removed = search.phase(task.sweep) == 0 && !search.cutting[0] ? search.target() : -1;
  float per_row = float(search.concentration[0] / chain.n_rows);
  draw_log_weights(task.team, task.key(0), chain, groups, [&](int k, Lanes at) {
    return k == removed ? F32{} : per_row * float(chain.sizes[k]) + counts_or_zero(chain, k, at);
  });
  if (!chain.has_dust) return;
  for (Lanes at : task.team.lanes(groups)) at.store(chain.log_dust, kLogZero);
}
STAGE(search_weights, Search, per_block)

DEVICE double total_score(const Chain& chain, const Search& search) {
  double total = -search.penalty * chain.n_clusters[0];
  for (int tile = 0; tile < chain.n_tiles; ++tile) total += chain.tile_score[tile];
  return total;
}

DEVICE void search_save(Task task, const Chain& chain, const Search& search) {
  for (Lanes at : task.team.lanes(chain.tile(task.index)))
    at.store(search.saved_labels, at.load(chain.labels));
  if (task.index > 0) return;
  task.team.write(search.saved_clusters[0], chain.n_clusters[0]);
  task.team.write(search.saved_score[0], total_score(chain, search));
}
STAGE(search_save, Search, per_tile)

// Any of the axes, and the same for every task of the sweep.
DEVICE Array<double> axis_to_cut(Task task, const Chain& chain) {
  Random random{Key{chain.key}.child(~uint64(task.sweep))};
  return chain.features.row(random.below(chain.n_axes), chain.n_rows);
}

DEVICE void search_measure(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  if (!search.cutting[0]) return;
  Array<double> axis = axis_to_cut(task, chain), moments = search.tile_moments.row(task.index, 3);
  F64 size = F64{}, sum = F64{}, squares = F64{};
  for (WideLanes at : team.wide(chain.tile(task.index))) {
    F64 member = at.keep(select(at.load(chain.labels) == double(search.target()), 1.0, 0.0));
    size += member, sum += member * at.load(axis), squares += member * square(at.load(axis));
  }
  team.write(moments[0], team.sum(size));
  team.write(moments[1], team.sum(sum));
  team.write(moments[2], team.sum(squares));
  if (task.index == 0) chain.has_room(team, search.saved_clusters[0] + 1);
}
STAGE(search_measure, Search, per_tile)

// Half the cuts are at the cluster's mean. The others take off one tail, or both.
DEVICE void search_cut(Task task, const Chain& chain, const Search& search) {
  if (!search.cutting[0]) return;
  double sums[3] = {1e-9, 0, 0};
  for (int tile = 0; tile < chain.n_tiles; ++tile) {
    for (int power = 0; power < 3; ++power) sums[power] += search.tile_moments[3 * tile + power];
  }
  double mean = sums[1] / sums[0], sd = sqrt(fabs(sums[2] / sums[0] - mean * mean));
  Random random = task.random(0);
  int kind = random.below(6), fresh = search.saved_clusters[0];
  double reach = kind < 3 ? 0 : sd * (0.7 + 2 * random.uniform());
  Array<double> axis = axis_to_cut(task, chain);
  for (WideLanes at : task.team.wide(chain.tile(task.index))) {
    F64 label = at.load(chain.labels), shift = at.load(axis) - mean;
    F64 distance = kind == 5 ? fabs(shift) : kind == 4 ? -shift : shift;
    at.store(chain.labels,
             select((label == double(search.target())) & (distance > reach), double(fresh), label));
  }
  if (task.index == 0) task.team.write(chain.n_atoms[0], fresh + 1);
}
STAGE(search_cut, Search, per_tile)

DEVICE void search_judge(Task task, const Chain& chain, const Search& search) {
  bool kept = total_score(chain, search) > search.saved_score[0];
  task.team.write(search.rejected[0], !kept);
  // A cluster that gained by one cut may gain by another.
  bool again = kept && chain.n_clusters[0] > search.saved_clusters[0];
  task.team.write(search.untried[0], search.untried[0] - !again);
}
STAGE(search_judge, Search, per_chain)

DEVICE void search_undo(Task task, const Chain& chain, const Search& search) {
  if (!search.rejected[0]) return;
  for (Lanes at : task.team.lanes(chain.tile(task.index)))
    at.store(chain.labels, at.load(search.saved_labels));
  if (task.index == 0) task.team.write(chain.n_atoms[0], search.saved_clusters[0]);
}
STAGE(search_undo, Search, per_tile)

// Labels that the search has set say nothing of the atoms that had those numbers.
DEVICE void search_forget_atoms(Task task, const Chain& chain, const Search& search) {
  if (!(search.phase(task.sweep) == 0 ? search.rejected[0] : search.cutting[0])) return;
  for (Lanes at : task.team.lanes(chain.n_clusters[0])) at.store(chain.origin, kNewCluster);
}
STAGE(search_forget_atoms, Search, per_chain)
