// A group of `hmfm` shares out afresh the weight of two atoms, with its rows' labels summed out.
//
// With a tiny gamma nearly all of a group's weights are nil, and row by row it takes thousands of sweeps to
// take up a cluster, give one up, or exchange one for its neighbour. The new shares are proposed from their
// Beta(gamma, gamma) prior, which gives all to one atom, or else uniformly. It is for gamma weights alone.
#pragma once

#include "core/mixture.cuh"
#include "samplers/moves/split_merge_arrays.cuh"

constexpr int kMostHandovers = 48, kRowsForHandover = 4;
constexpr float kMostChange = 1000;  // of a row's density, up or down, since float32 loses what is left

template <class Rows, class Part>
struct Handover {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Part& part;
  int group, count = chain.n_atoms[0];
  double gamma = moves.prior->gamma[group], log_beta = 2 * log_gamma(gamma) - log_gamma(2 * gamma);

  DEVICE float& log_weight(int atom) const { return chain.log_weights_of(atom)[group]; }

  // Gives the logarithm of the weights' sum.
  DEVICE float prepare(Array<float> terms) const {
    for (Lanes at : team.lanes(chain.group(group))) {
      Rows rows(chain, part, at);
      at.store(moves.log_mixture,
               log_sum_of(team, terms, count, [&](int m) { return log_weight(m) + rows.log_density(m); }));
    }
    F32 log_total = F32{};
    for (Lanes at : team.lanes(1))
      log_total = at.keep(log_sum_of(team, terms, count, [&](int m) { return splat(log_weight(m)); }));
    return team.sum(log_total);
  }

  // Of the pair's log odds, up to a constant.
  DEVICE double log_prior_over_proposal(double odds) const {
    return -softplus(log_beta - (1 - gamma) * (fabs(odds) + 2 * softplus(-fabs(odds))));
  }

  // What the log likelihood gains if atom k hands `share` of the weight e^log_sum to atom l.
  DEVICE_CALL double gain(int k, int l, float log_sum, float share, bool applies) const {
    F32 total = F32{};
    for (Lanes at : team.lanes(chain.group(group))) {
      Rows rows(chain, part, at);
      F32 log_mixture = at.load(moves.log_mixture), scale = log_sum - log_mixture;
      F32 ratio = 1.0f + share * (exp(scale + rows.log_density(l)) - exp(scale + rows.log_density(k)));
      F32 step = select((ratio > 1 / kMostChange) & (ratio < kMostChange), log(ratio), -1e20f);
      if (applies) at.store(moves.log_mixture, log_mixture + step);
      total += at.keep(step);
    }
    return team.sum(total);
  }

  // A pair is picked in proportion to its weight, which stays as it is.
  DEVICE void attempt(Random& random, float log_total) const {
    int k = 0;
    for (float left = float(random.uniform()); k < count - 1; ++k) {
      if (log_weight(k) > log_total - 20 && (left -= exp(log_weight(k) - log_total)) < 0) break;
    }
    int l = (k + 1 + random.below(count - 1)) % count;
    double shape = random.uniform() < 0.5 ? gamma : 1, odds = random.log_of_gamma(shape);
    odds -= random.log_of_gamma(shape);
    double old = double(log_weight(l)) - log_weight(k), log_sum = log_weight(k) + softplus(old);
    float share = float(exp(-softplus(-odds)) - exp(-softplus(-old)));
    double log_ratio = log_prior_over_proposal(odds) - log_prior_over_proposal(old);
    if (!(log_ratio + gain(k, l, float(log_sum), share, false) > -random.exponential())) return;
    gain(k, l, float(log_sum), share, true);
    team.write(log_weight(k), log_sum - softplus(odds));
    team.write(log_weight(l), log_sum - softplus(-odds));
  }
};

template <class Rows, class Part>
DEVICE void attempt_handovers(Task task, const Chain& chain, const SplitMerge& moves) {
  Range groups = chain.block(task.index);
  for (int group = groups.begin; chain.n_atoms[0] > 1 && group < groups.end; ++group) {
    if (!(moves.prior->gamma[group] < moves.tiny_gamma)) continue;
    Handover<Rows, Part> handover{task.team, chain, moves, *static_cast<const Part*>(moves.likelihood),
                                  group};
    float log_total = handover.prepare(chain.logits.row(task.index, (chain.capacity + 1) * 32));
    Random random = task.random(0, group);
    for (int i = 0; i < kMostHandovers && i * kRowsForHandover < chain.group(group).size(); ++i)
      handover.attempt(random, log_total);
  }
}
