// The stages that `cam`, `fisan` and `fsan` share.
#include "priors/candidates.cuh"
#include "priors/nested/choose.cuh"

// Every other chain starts with its groups scattered, and the rest with all of them together.
DEVICE void nested_start(Task task, const Chain& chain, const Nested& prior) {
  for (int group : task.team.each(chain.n_groups)) {
    prior.group_labels[group] = chain.starts_above ? task.random(0, group).below(chain.n_candidates) : 0;
  }
  for (Lanes at : task.team.lanes(chain.capacity * chain.has_dust)) at.store(prior.place, 0);
}
STAGE(nested_start, Nested, per_chain)

DEVICE void nested_count(Task task, const Chain& chain, const Nested& prior) {
  count_by_candidate(task, chain, prior.group_labels, prior.block_counts);
}
STAGE(nested_count, Nested, per_block)

DEVICE void nested_choose(Task task, const Chain& chain, const Nested& prior) {
  choose_distributions(task.team, task.key(0), chain, prior);
}
STAGE(nested_choose, Nested, per_chain)

// Where the labels are the data there is no allocation for that step to precede, so it follows the weights.
DEVICE void nested_choose_observed(Task task, const Chain& chain, const Nested& prior) {
  if (chain.labels_observed()) choose_distributions(task.team, task.key(0), chain, prior);
}
STAGE(nested_choose_observed, Nested, per_chain)

DEVICE void nested_spread(Task task, const Chain& chain, const Nested& prior) {
  spread_weights(task, chain, prior.group_labels, prior.candidate_log_weights, prior.candidate_log_dust);
}
STAGE(nested_spread, Nested, per_block)
