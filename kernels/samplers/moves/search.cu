// The warm-up's search for the number of clusters. It is no Markov chain, and ends before the first draw.
//
// With many groups or rows, a large cluster is neither born nor lost in any number of Gibbs sweeps. So the
// search stands in for the prior, with weights w_j ~ Dirichlet(concentration * shares + n_j), and makes
// trials. A trial removes a cluster or cuts one in two. It is kept if the score (core/score.cuh), less a
// penalty for each cluster, rises within a few rounds of sweeps; otherwise the labels are put back and settle
// for a round. Passes of removals over all the clusters alternate with passes of cuts, each more patient
// than the last, and removals come last.
//
// A search must not be why chains agree. So at its end a chain starts at the search's labels or one
// cluster above; or it starts again far away, and is brought back there only if it is later found stuck.
#include "core/weights.cuh"
#include "samplers/start.cuh"

enum Action { kWait, kRemove, kCut, kUndo, kRestart };

constexpr double kRescuePenalties = 3;
constexpr int kLeastAdded = 10;

struct Search {
  CONSTANT(int, end);  // these two count sweeps
  CONSTANT(int, round_length);
  CONSTANT(int, starts_far);
  CONSTANT(int, has_jumps);
  CONSTANT(int, most_clusters);  // that the prior allows; at least two
  CONSTANT(double, penalty);
  STATE(int, saved_labels, rows);
  STATE(int, saved_clusters);
  STATE(double, score_to_beat);
  STATE(double, hopeless);  // the loss at which a trial is given up at once
  STATE(double, concentration);
  STATE(int, pass);    // odd for cuts
  STATE(int, target);  // the cluster on trial
  STATE(int, rounds);  // of the present trial; zero while the labels settle
  STATE(int, action);  // for the next sweep
  SCRATCH(double, tile_moments, tiles, 3);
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

DEVICE void search_shares(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  int k = chain.n_clusters[0];
  // A trial is scored with the concentration that the saved labels were.
  if (search.rounds[0] == 0) team.write(search.concentration[0], fitted_concentration(team, chain));
  float per_row = float(search.concentration[0] / chain.n_rows);
  for (Lanes at : team.lanes(k)) {
    at.store(chain.log_base_weights, log(per_row * to_float(at.load(chain.sizes))));
    // Labels that the search has set say nothing of the atoms that had those numbers.
    if (search.action[0] >= kCut) at.store(chain.origin, kNewCluster);
  }
  team.write(chain.n_atoms[0], k);
  team.write(search.action[0], kWait);
}
STAGE(search_shares, Search, per_chain)

DEVICE void search_weights(Task task, const Chain& chain, const Search& search) {
  Range groups = chain.block(task.index);
  float per_row = float(search.concentration[0] / chain.n_rows);
  draw_log_weights(task.team, task.key(0), chain, groups, [&](int k, Lanes at) {
    return per_row * float(chain.sizes[k]) + counts_or_zero(chain, k, at);
  });
  if (!chain.has_dust) return;
  for (Lanes at : task.team.lanes(groups)) at.store(chain.log_dust, kLogZero);
}
STAGE(search_weights, Search, per_block)

// The most rounds that a trial of this pass may take.
DEVICE int patience(int pass) { return pass < 8 ? pass / 2 + 1 : 5; }

DEVICE void begin_trial(Task task, const Chain& chain, const Search& search, double score) {
  Team team = task.team;
  int k = chain.n_clusters[0], pass = search.pass[0], target = search.target[0];
  bool closing = (search.end - task.sweep) / search.round_length <= (k + 1) * (patience(pass) + 1);
  if (target >= k || (pass % 2 && closing)) ++pass, target = 0;
  if (k == 1 ? pass % 2 == 0 : pass % 2 && (closing || k >= search.most_clusters)) ++pass, target = 0;
  if (!chain.has_slots(team, k + 1)) return;
  team.write(search.pass[0], pass);
  team.write(search.target[0], target);
  team.write(search.saved_clusters[0], k);
  // A cut pays the penalty twice, so that noise in the score cannot add and remove a cluster by turns.
  team.write(search.score_to_beat[0], score + pass % 2 * search.penalty);
  team.write(search.hopeless[0], 3 * search.penalty + 0.05 * chain.sizes[target]);
  team.write(search.rounds[0], 1);
  team.write(search.action[0], pass % 2 ? kCut : kRemove);
}

// At the end of each round.
DEVICE void search_judge(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  double score = chain.total_score(team) - search.penalty * chain.n_clusters[0];
  int rounds = search.rounds[0], pass = search.pass[0];
  double loss = search.score_to_beat[0] - score;
  bool is_last = task.sweep + 1 == search.end;
  if (rounds && !(loss < 0)) {
    bool patient = !is_last && rounds < patience(pass) && loss < search.hopeless[0];
    team.write(search.rounds[0], patient ? rounds + 1 : 0);
    team.write(search.target[0], search.target[0] + !patient);
    team.write(search.action[0], patient ? kWait : kUndo);
    return;
  }
  // After a removal the next cluster has the same number, and one that gained by a cut may gain by another.
  if (rounds && pass % 2 && chain.n_clusters[0] <= search.saved_clusters[0]) {
    team.write(search.target[0], search.target[0] + 1);
  }
  if (!is_last) begin_trial(task, chain, search, score);
}
STAGE(search_judge, Search, per_chain)

// Where jumps can undo it, every other chain has one more cluster than the search found. None has one fewer,
// since the search has tried each removal, and a split across a wide gap may never come.
DEVICE bool is_above(const Chain& chain, const Search& search) {
  return search.has_jumps && chain.starts_above && search.saved_clusters[0] < search.most_clusters;
}

DEVICE bool cuts(const Chain& chain, const Search& search) {
  return search.action[0] == kCut || (search.action[0] == kRestart && is_above(chain, search));
}

DEVICE void search_finish(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  int k = chain.n_clusters[0], largest = 0;
  for (int other = 1; other < k; ++other)
    largest = chain.sizes[other] > chain.sizes[largest] ? other : largest;
  if (!chain.has_slots(team, k + 1)) return;
  team.write(search.saved_clusters[0], k);
  team.write(search.score_to_beat[0], chain.total_score(team));
  team.write(search.target[0], largest);
  team.write(search.pass[0], 1);
  team.write(search.rounds[0], 0);
  team.write(search.action[0], search.starts_far ? kRestart : is_above(chain, search) ? kCut : kWait);
  if (!search.starts_far) team.write(chain.home_clusters[0], k);
}
STAGE(search_finish, Search, per_chain)

// A chain is stuck if it fits much worse, or if it has spare clusters that fit no better and has hardly added
// an atom. With many groups, `hmfm` can hold every cluster two or three times over, and never leave.
// After a far start it goes on as if it had had none. After a start beside the search's answer, it takes
// that.
DEVICE void search_rescue(Task task, const Chain& chain, const Search& search) {
  int missing = search.saved_clusters[0] - chain.n_clusters[0];
  double loss = search.score_to_beat[0] - chain.total_score(task.team);
  bool is_frozen = search.has_jumps && chain.n_added[0] < kLeastAdded;
  bool is_lost = loss > search.penalty * (kRescuePenalties + (missing > 0 ? missing : 0)) ||
                 (is_frozen && missing < 0 && loss > search.penalty * missing);
  bool above = is_above(chain, search);
  if (!search.starts_far) is_lost = above && missing < 0 && chain.n_added[0] == 0;
  task.team.write(search.action[0], is_lost ? kUndo : kWait);
  if (!is_lost) return;
  task.team.write(chain.start_clusters[0], search.saved_clusters[0] + (above && search.starts_far));
  task.team.write(chain.home_clusters[0], search.saved_clusters[0]);
}
STAGE(search_rescue, Search, per_chain)

// A cluster is removed by giving it no weight, so that the next allocation shares out its rows.
DEVICE void search_save(Task task, const Chain& chain, const Search& search) {
  if (search.action[0] != kRemove && search.action[0] != kCut) return;
  Range groups = chain.block(task.index),
        rows{chain.group_start[groups.begin], chain.group_start[groups.end]};
  for (Lanes at : task.team.lanes(rows)) at.store(search.saved_labels, at.load(chain.labels));
  if (search.action[0] == kCut) return;
  for (Lanes at : task.team.lanes(groups)) at.store(chain.log_weights_of(search.target[0]), kLogZero);
}
STAGE(search_save, Search, per_block)

// Any of the axes, and the same for every stage of the sweep.
DEVICE Array<double> axis_to_cut(Task task, const Chain& chain) {
  Random random{stage_key(chain, task.sweep, 0)};
  return chain.features.row(random.below(chain.n_axes), chain.n_rows);
}

DEVICE void search_measure(Task task, const Chain& chain, const Search& search) {
  Team team = task.team;
  if (!cuts(chain, search)) return;
  Array<double> axis = axis_to_cut(task, chain), moments = search.tile_moments.row(task.index, 3);
  F64 size = F64{}, sum = F64{}, squares = F64{};
  for (WideLanes at : team.wide(chain.tile(task.index))) {
    F64 member = at.keep(select(at.load(chain.labels) == double(search.target[0]), 1.0, 0.0));
    size += member, sum += member * at.load(axis), squares += member * square(at.load(axis));
  }
  team.write(moments[0], team.sum(size));
  team.write(moments[1], team.sum(sum));
  team.write(moments[2], team.sum(squares));
}
STAGE(search_measure, Search, per_tile)

// The first pass cuts at the cluster's mean. Later ones as often take off one tail, or both.
DEVICE void cut_cluster(Task task, const Chain& chain, const Search& search) {
  double sums[3] = {1e-9, 0, 0};
  for (int tile = 0; tile < chain.n_tiles; ++tile) {
    for (int power = 0; power < 3; ++power) sums[power] += search.tile_moments[3 * tile + power];
  }
  double mean = sums[1] / sums[0], sd = sqrt(fabs(sums[2] / sums[0] - mean * mean));
  Random random = task.random(0);
  int kind = search.pass[0] == 1 ? 0 : random.below(6);
  double reach = kind < 3 ? 0 : sd * (0.7 + 2 * random.uniform());
  double target = search.target[0], fresh = search.saved_clusters[0];
  Array<double> axis = axis_to_cut(task, chain);
  for (WideLanes at : task.team.wide(chain.tile(task.index))) {
    F64 label = at.load(chain.labels), shift = at.load(axis) - mean;
    F64 distance = kind == 5 ? fabs(shift) : kind == 4 ? -shift : shift;
    at.store(chain.labels, select((label == target) & (distance > reach), fresh, label));
  }
}

DEVICE void search_relabel(Task task, const Chain& chain, const Search& search) {
  int action = search.action[0];
  if (cuts(chain, search)) cut_cluster(task, chain, search);
  if (action == kRestart) {
    task.team.sync();
    for (Lanes at : task.team.lanes(chain.tile(task.index)))
      at.store(search.saved_labels, at.load(chain.labels));
    return label_by_nearest(task, chain, chain.n_far_centres);
  }
  if (action == kUndo) {
    for (Lanes at : task.team.lanes(chain.tile(task.index)))
      at.store(chain.labels, at.load(search.saved_labels));
  } else if (action != kCut) {
    return;
  }
  if (task.index == 0) task.team.write(chain.n_atoms[0], search.saved_clusters[0] + 1);
}
STAGE(search_relabel, Search, per_tile)
