// Draws each C_j in turn given the weights and the other groups, with the shares pi integrated out.
//
// Think of the R in use as placed at random among q slots, whose others hold draws from the prior and are
// each open with a chance p. Among the open ones, a used one then has the weight g_s + a, and an unused one
// opening(R) / ((q - R) p), times the group's likelihood.
#pragma once

#include "core/compare.cuh"
#include "priors/nested/nested.cuh"

// With its labels summed out, unless they are the data.
DEVICE F32 log_fit_of(const Chain& chain, const Nested& prior, int group, Lanes at) {
  F32 fit = F32{};
  if (chain.labels_observed()) {
    for (int k = 0; k < chain.n_clusters[0]; ++k) {
      int count = chain.counts_of(k)[group];
      if (count) fit += float(count) * at.load(prior.log_weights_of(chain, k));
    }
    return fit;
  }
  for (int tile = prior.first_tile[group]; chain.tile_start[tile] < chain.group_start[group + 1]; ++tile) {
    fit += at.load(fit_of_piece(chain, group, tile));
  }
  return fit;
}

DEVICE_CALL void choose_distributions(Team team, Key key, const Chain& chain, const Nested& prior) {
  int q = chain.n_candidates;
  I32 open = I32{}, used = I32{};
  team.sync();
  for (Lanes at : team.lanes(q)) {
    open += at.keep(select(at.load(chain.candidate_rank) >= 0.0f, 1, 0));
    at.store(prior.members, 0);
  }
  int n_open = team.sum(open);
  if (n_open < 2) return;
  team.sync();
  for (int group : team.each(chain.n_groups)) team.increment(prior.members[prior.group_labels[group]]);
  team.sync();
  for (Lanes at : team.lanes(q)) used += select(at.load(prior.members) > 0, 1, 0);
  int n_used = team.sum(used);
  float offset = float(prior.offset());
  for (int group = 0; group < chain.n_groups; ++group) {
    int own = prior.group_labels[group], others = prior.members[own] - 1;
    n_used -= others == 0;
    double unused = n_used < q ? prior.opening(chain, n_used) / ((q - n_used) * chance_of_offer(chain)) : 1;
    // The largest score plus Gumbel noise wins.
    F32 top = splat(-3e38f);
    for (Lanes at : team.lanes(n_open)) {
      I32 members = select(at.index() == own, others, at.load(prior.members));
      F32 weight = select(members > 0, to_float(members) + offset, float(unused));
      F32 wait = -log(draw_uniform(key.child(group), at.index()));
      F32 score = log_fit_of(chain, prior, group, at) + log(weight / wait);
      at.store(prior.scores, score);
      top = select(at.active(), larger(score, top), top);
    }
    float best = team.max(top);
    I32 winner = I32{};
    for (Lanes at : team.lanes(n_open))
      winner = select(at.active() & (at.load(prior.scores) == best), at.index(), winner);
    int chosen = team.max(winner);
    n_used += (chosen == own ? others : prior.members[chosen]) == 0;
    if (chosen == own) continue;
    team.write(prior.members[own], others);
    team.write(prior.members[chosen], prior.members[chosen] + 1);
    team.write(prior.group_labels[group], chosen);
  }
}
