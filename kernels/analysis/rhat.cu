// The rank-normalised split R-hat of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization,
// folding, and localization". Each tile is one quantity.
#include "core/stage.cuh"

struct Rhat {
  CONSTANT(int, n_chains);
  CONSTANT(int, n_draws);
  CONSTANT(int, n_ranked);  // the draws of all half chains, which leave out an odd one in the middle
  INPUT(double, draws, tiles, n_chains, n_draws);
  INPUT(double, rank_scores, 2 * n_ranked - 1);  // at the ranks 1, 1.5, 2, ..., since ties share their mean
  STATE(double, rhat, tiles, 2);                 // of the draws, and of their distances from the median
  SCRATCH(double, values, tiles, 2, n_ranked);
  SCRATCH(int, places, tiles, 2, n_ranked + 1);
  SCRATCH(double, scores, tiles, n_ranked);
};

// Values, each with its place among the half chains. A step reads them here and writes to a spare list.
struct Ranking {
  Array<double> values;
  Array<int> places;

  // Two sorted runs become one. The choice is arithmetic, since a core could not predict a branch.
  DEVICE void merge(Ranking into, int begin, int middle, int end) const {
    int left = begin, right = middle, next = begin;
    auto take = [&](int i) { into.values[next] = values[i], into.places[next++] = places[i]; };
    while (left < middle && right < end) {
      int is_right = values[right] < values[left];
      take(left + is_right * (right - left));
      left += 1 - is_right, right += is_right;
    }
    while (left < middle) take(left++);
    while (right < end) take(right++);
  }
};

// Infinite if the half chains sit still at different values, and NaN if at the same.
DEVICE double split_rhat(Team team, Array<double> scores, int n_halves, int length) {
  double within = 0, grand_mean = 0, between = 0;
  for (int half = 0; half < n_halves; ++half) {
    Array<double> x = scores.row(half, length);
    double origin = x[0];  // so that a constant has no variance from rounding
    F64 total = F64{}, squares = F64{};
    for (WideLanes at : team.wide(length)) total += at.keep(at.load(x) - origin);
    double offset = team.sum(total) / length, step = origin + offset - grand_mean;
    for (WideLanes at : team.wide(length)) squares += square(at.keep(at.load(x) - origin - offset));
    within += team.sum(squares) / (length - 1) / n_halves;
    grand_mean += step / (half + 1);
    between += step * (origin + offset - grand_mean) / (n_halves - 1);
  }
  return sqrt(between / within + double(length - 1) / length);
}

DEVICE void rank_rhat(Task task, const Chain&, const Rhat& part) {
  Team team = task.team;
  int n = part.n_ranked, length = part.n_draws / 2, tile = task.index;
  Array<double> draws = part.draws.row(tile, int64(part.n_chains) * part.n_draws);
  Array<double> scores = part.scores.row(tile, n);
  Ranking list{part.values.row(2 * tile, n), part.places.row(2 * tile, n + 1)};
  Ranking spare{part.values.row(2 * tile + 1, n), part.places.row(2 * tile + 1, n + 1)};

  F64 zeros = F64{};
  for (WideLanes at : team.wide(int(draws.size))) zeros += at.load(draws) * 0.0;
  double spoilt = team.sum(zeros);  // NaN if any draw is not finite

  auto swap = [&] {
    Ranking written = spare;
    spare = list, list = written;
    team.sync();
  };
  auto merge_runs = [&](int run) {
    for (int pair : team.each((n - 1) / run / 2 + 1)) {
      int begin = 2 * pair * run, middle = n - begin > run ? begin + run : n;
      list.merge(spare, begin, middle, n - middle > run ? middle + run : n);
    }
    swap();
  };
  auto rhat_of_ranks = [&] {
    Array<int> edges = spare.places;
    int n_ties = team.compact(
        {0, n}, [&](int i) { return i == 0 || list.values[i] != list.values[i - 1]; },
        [&](int i, int rank) { edges[rank] = i; });
    team.write(edges[n_ties], n);
    for (int tie : team.each(n_ties)) {
      double score = part.rank_scores[edges[tie] + edges[tie + 1] - 1];
      for (int i = edges[tie]; i < edges[tie + 1]; ++i) scores[list.places[i]] = score;
    }
    team.sync();
    return spoilt + split_rhat(team, scores, 2 * part.n_chains, length);
  };

  for (int half = 0; half < 2 * part.n_chains; ++half) {
    Array<double> own = draws.row(half / 2, part.n_draws).from(half % 2 * (part.n_draws - length));
    for (int i : team.each(length)) {
      spare.values[half * length + i] = own[i], spare.places[half * length + i] = half * length + i;
    }
  }
  swap();
  for (int64 run = 1; run < n; run *= 2) merge_runs(int(run));
  team.write(part.rhat[2 * tile], rhat_of_ranks());

  // The distances rise on either side of the median, so one more merger sorts them.
  double twice_median = list.values[n / 2 - 1] + list.values[n / 2];
  for (int i : team.each(n)) {
    int source = i < n / 2 ? n / 2 - 1 - i : i;
    spare.values[i] = fabs(2 * list.values[source] - twice_median), spare.places[i] = list.places[source];
  }
  swap();
  merge_runs(n / 2);
  team.write(part.rhat[2 * tile + 1], rhat_of_ranks());
}
STAGE(rank_rhat, Rhat, per_tile)
