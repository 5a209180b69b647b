// Between the groups and the candidate weights that they follow, for the priors that cluster the groups.
// `followed` gives each group's candidate.
#pragma once

#include "core/stage.cuh"

// As [cluster, candidate], with the number of groups in a last row.
DEVICE Array<int> counts_of_block(const Chain& chain, Array<int> block_counts, int block) {
  return block_counts.row(block, int64(chain.capacity + 1) * chain.n_candidates);
}

DEVICE void count_by_candidate(Task task, const Chain& chain, Array<int> followed, Array<int> block_counts) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  Array<int> counts = counts_of_block(chain, block_counts, task.index);
  int n_clusters = chain.n_clusters[0], q = chain.n_candidates;
  for (Lanes at : team.lanes((n_clusters + 1) * q)) at.store(counts, 0);
  team.sync();
  for (int k : team.each(n_clusters + 1)) {
    for (int group = groups.begin; group < groups.end; ++group) {
      counts[k * q + followed[group]] += k < n_clusters ? chain.counts_of(k)[group] : 1;
    }
  }
}

// Row k of those, over all the blocks.
DEVICE I32 pooled_count(const Chain& chain, Array<int> block_counts, int k, Lanes at) {
  I32 count = I32{};
  for (int block = 0; block < chain.n_blocks; ++block) {
    count += at.load(counts_of_block(chain, block_counts, block).row(k, chain.n_candidates));
  }
  return count;
}

// Gives each group of a block its candidate's weights.
DEVICE void spread_weights(Task task, const Chain& chain, Array<int> followed, Array<float> log_weights,
                           Array<float> log_dust) {
  int n_atoms = chain.n_atoms[0];
  for (Lanes at : task.team.lanes(chain.block(task.index))) {
    I32 candidate = at.load(followed);
    for (int atom = 0; atom < n_atoms; ++atom) {
      at.store(chain.log_weights_of(atom), at.gather(log_weights.row(atom, chain.n_candidates), candidate));
    }
    if (chain.has_dust) at.store(chain.log_dust, at.gather(log_dust, candidate));
  }
}
