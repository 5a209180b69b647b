// Splits a measure's groups in two, or merges two measures, given the labels and all the jumps. The scores
// and pi are integrated out, so a new measure need not be a lucky draw from the prior.
//
// Two groups are picked at random. If they share a measure, the second one's side moves to an unused
// measure; if not, the second one's measure joins the first's. The other groups take sides independently,
// with odds from a short fit of two multinomials that depends on the two groups and the union alone. The
// first side keeps its u / n, and the second side's is a normal step away on the log scale.
#include "priors/corm/corm.cuh"

constexpr int kFittingRounds = 3;
constexpr double kMostLogOdds = 15;

struct Side {
  Array<double> counts;  // of each atom
  double size, members, log_u;
};

struct Regrouping {
  Team team;
  const Chain& chain;
  const Corm& prior;
  int first_group, second_group, first_measure, second_measure;

  DEVICE Array<double> scratch(int row) const { return prior.side_counts.row(row, chain.capacity); }
  DEVICE WideMask involved(WideLanes at) const {
    F64 measure = at.load(prior.group_labels);
    return at.active() & ((measure == double(first_measure)) | (measure == double(second_measure)));
  }

  // The two sides' mean counts, when each group is on the second with its `side_chance`.
  DEVICE_CALL void share_out(const Side& both, Side& first, Side& second) const {
    auto total = [&](auto value) {
      F64 sum = F64{};
      for (WideLanes at : team.wide(chain.n_groups)) sum += at.load(prior.side_chance) * value(at);
      return team.sum(sum);
    };
    second.members = total([](WideLanes) { return 1.0; }), second.size = 0;
    for (int k = 0; k < chain.n_clusters[0]; ++k) {
      double count = total([&](WideLanes at) { return at.load(chain.counts_of(k)); });
      team.write(second.counts[k], count);
      team.write(first.counts[k], both.counts[k] - count);
      second.size += count;
    }
    first.members = both.members - second.members, first.size = both.size - second.size;
  }

  // Each group's odds of the second side, from the sides' smoothed proportions.
  DEVICE void fit(const Side& both, const Side& first, const Side& second) const {
    int n_clusters = chain.n_clusters[0];
    double smoothing = 1 + prior.phi[0] * n_clusters, prior_odds = log(second.members / first.members);
    Array<double> contrast = scratch(3);
    team.sync();
    for (WideLanes at : team.wide(n_clusters)) {
      F64 extra = smoothing * at.load(both.counts) / both.size + 1e-6;
      F64 odds = (at.load(second.counts) + extra) / (at.load(first.counts) + extra);
      at.store(contrast, log(odds * ((first.size + smoothing) / (second.size + smoothing))));
    }
    team.sync();
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 log_odds = splat(prior_odds);
      for (int k = 0; k < n_clusters; ++k) log_odds += contrast[k] * at.load(chain.counts_of(k));
      log_odds = select(involved(at), clamp_to(log_odds, -kMostLogOdds, kMostLogOdds), double(kLogZero));
      F64 group = to_double(to_unsigned(at.index()));
      log_odds = select(group == double(first_group), double(kLogZero), log_odds);
      log_odds = select(group == double(second_group), -double(kLogZero), log_odds);
      at.store(prior.side_log_odds, log_odds);
      at.store(prior.side_chance, 1.0 / (1.0 + exp(-log_odds)));
    }
  }

  // Makes each `side_chance` 0 or 1: by a draw for a split, and as it is for a merger. Gives the log chance.
  DEVICE double take_sides(Key key, bool split) const {
    F64 log_chance = F64{};
    for (WideLanes at : team.wide(chain.n_groups)) {
      WideMask second = split ? draw_uniform_pair(key, at.index()).first < at.load(prior.side_chance)
                              : at.load(prior.group_labels) == double(second_measure);
      F64 log_odds = at.load(prior.side_log_odds);
      log_chance -= at.keep(softplus(select(second, -log_odds, log_odds)));
      at.store(prior.side_chance, select(second, 1.0, 0.0));
    }
    return team.sum(log_chance);
  }

  // Sides for a split, or the sides that a merger joins. Gives the log chance that a split takes them.
  DEVICE_CALL double propose(Key key, bool split, const Side& both) const {
    Side first{scratch(0), double(chain.group(first_group).size()), 1, 0};
    Side second{scratch(1), double(chain.group(second_group).size()), 1, 0};
    team.sync();
    for (int k : team.each(chain.n_clusters[0])) {
      first.counts[k] = chain.counts_of(k)[first_group];
      second.counts[k] = chain.counts_of(k)[second_group];
    }
    for (int round = 0; round < kFittingRounds; ++round) {
      if (round > 0) share_out(both, first, second);
      fit(both, first, second);
    }
    return take_sides(key, split);
  }

  // A used measure's factor in the density of (C, partition, log u).
  DEVICE_CALL double log_density(const Side& side, Dust dust) const {
    double phi = prior.phi[0], at_zero = log_gamma(phi);
    F64 sum = F64{};
    for (WideLanes at : team.wide(chain.n_atoms[0])) {
      F64 n = at.load(side.counts);
      sum += at.keep(log_cell(n, phi, side.log_u + at.load(prior.log_jump)));
      if (any_lane(n > 0.0)) sum += select(n > 0.0, log_gamma(phi + n) - at_zero, 0.0);
    }
    return team.sum(sum) - dust.exponent(side.log_u) - log_gamma(side.size) +
           log_rising(prior.beta[0], side.members);
  }

  DEVICE void install(int measure, const Side& side) const {
    for (int k : team.each(chain.n_clusters[0])) {
      prior.measure_counts.row(k, prior.n_measures)[measure] =
          side.members > 0 ? int(side.counts[k] + 0.5) : 0;
    }
    team.write(prior.members[measure], side.members);
    team.write(prior.measure_sizes[measure], side.size);
    team.write(prior.log_u[measure], side.log_u);
  }
};

DEVICE int nth_unused(const Corm& prior, int rank) {
  int measure = 0;
  while (prior.members[measure] > 0 || rank-- > 0) ++measure;
  return measure;
}

DEVICE void ncorm_regroup(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Random random = task.random(0);
  int d = chain.n_groups, q = prior.n_measures, n_clusters = chain.n_clusters[0];
  if (d < 2) return;
  int i = random.below(d), j = (i + 1 + random.below(d - 1)) % d;
  int a = prior.group_labels[i], b = prior.group_labels[j];
  bool split = a == b;
  int unused = q - prior.n_used[0] + !split;  // while the two sides are one
  if (unused == 0) return;
  if (split) b = nth_unused(prior, random.below(unused));

  Regrouping move{team, chain, prior, i, j, a, b};
  Side first{move.scratch(0), prior.measure_sizes[a], double(prior.members[a]), 0};
  Side second{move.scratch(1), prior.measure_sizes[b], double(prior.members[b]), 0};
  Side both{move.scratch(2), first.size + second.size, first.members + second.members, 0};
  for (int k : team.each(chain.n_atoms[0])) {
    first.counts[k] = k < n_clusters ? prior.measure_counts[k * q + a] : 0;
    second.counts[k] = k < n_clusters ? prior.measure_counts[k * q + b] : 0;
    both.counts[k] = first.counts[k] + second.counts[k];
  }
  team.sync();
  double log_proposal = -log(double(unused));
  if (split) {
    log_proposal += move.propose(task.key(1), true, both);
    move.share_out(both, first, second);
  }

  double log_rate = prior.log_u[a] - log(split ? both.size : first.size);
  double variance = 1 / prior.phi[0] + 1 / first.size + 1 / second.size;
  variance = variance < 4 ? variance : 4;
  double step = split ? sqrt(variance) * random.normal() : prior.log_u[b] - log(second.size) - log_rate;
  log_proposal -= 0.5 * (square(step) / variance + log(variance) + kLogTwoPi);
  both.log_u = log_rate + log(both.size), first.log_u = log_rate + log(first.size);
  second.log_u = log_rate + step + log(second.size);

  Dust dust(prior);
  double log_ratio = move.log_density(first, dust) + move.log_density(second, dust) -
                     move.log_density(both, dust) - log_proposal;
  double margin = random.exponential() + (split ? log_ratio : -log_ratio);
  // The chance of its sides can only count against a merger, so most are refused without the fit.
  if (!(margin > 0) || (!split && !(margin + move.propose(task.key(1), false, both) > 0))) return;
  team.sync();
  move.install(a, split ? first : both);
  move.install(b, split ? second : Side{second.counts, 0, 0, kLogZero});
  for (int group : team.each(d)) {
    if (prior.side_chance[group] > 0.5) prior.group_labels[group] = split ? b : a;
  }
}
STAGE(ncorm_regroup, Corm, per_chain)
