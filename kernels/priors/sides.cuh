// Proposes the two sides into which the groups of one measure split, for the priors that cluster the groups.
//
// Two given groups take opposite sides. The others take sides independently, with odds from a short fit of
// two multinomials that depends on the two groups and the union alone.
#pragma once

#include "core/stage.cuh"

constexpr int kFittingRounds = 3;
constexpr double kMostLogOdds = 15;

struct Side {
  Array<double> counts;  // of each atom
  double size, members;
  double log_u = 0;  // `ncorm` alone has one
};

// `Part` has `group_labels` and the arrays `side_*`. `pseudo_count` is about what the prior adds to each
// count.
template <class Part>
struct Sides {
  Team team;
  const Chain& chain;
  const Part& prior;
  double pseudo_count;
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
    double smoothing = 1 + pseudo_count * n_clusters, prior_odds = log(second.members / first.members);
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
    Side first{scratch(0), double(chain.group(first_group).size()), 1};
    Side second{scratch(1), double(chain.group(second_group).size()), 1};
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
};
