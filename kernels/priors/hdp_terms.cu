// Reduces the counts n_jk to each cluster's terms (see hdp.cuh), which are all that the updates read.
#include "priors/hdp.cuh"

DEVICE bool counts_changed(const Chain& chain, const Hdp& prior) {
  return !chain.labels_observed() || prior.restarted[0];
}

DEVICE Array<int> bins_of(const Chain& chain, const Hdp& prior, int block, int cluster) {
  return prior.block_bins.row(int64(block) * chain.capacity + cluster, prior.n_bins + 1);
}

// How many of a block's groups have each count.
DEVICE void hdp_bins(Task task, const Chain& chain, const Hdp& prior) {
  if (!counts_changed(chain, prior)) return;
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], last = prior.n_bins;
  Array<int> all = prior.block_bins.row(task.index, int64(chain.capacity) * (last + 1));
  for (Lanes at : team.lanes(n_clusters * (last + 1))) at.store(all, 0);
  team.sync();
  for (int k = 0; k < n_clusters; ++k) {
    Array<int> bins = bins_of(chain, prior, task.index, k), counts = chain.counts_of(k);
    for (int j : team.each(chain.block(task.index)))
      team.increment(bins[counts[j] < last ? counts[j] : last]);
  }
}
STAGE(hdp_bins, Hdp, per_block)

// (x)_n = x Gamma(x + n) / Gamma(x + 1), so a count of one needs no term.
DEVICE void hdp_terms(Task task, const Chain& chain, const Hdp& prior) {
  if (!counts_changed(chain, prior)) return;
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], last = prior.n_bins, end = 0;
  auto put = [&](int rank, int count, int power) {
    prior.term_count[end + rank] = count, prior.term_power[end + rank] = power;
  };
  for (int k = 0; k < n_clusters; ++k) {
    Array<int> bins = bins_of(chain, prior, 0, k), counts = chain.counts_of(k);
    for (int block = 1; block < chain.n_blocks; ++block) {
      Array<int> more = bins_of(chain, prior, block, k);
      for (Lanes at : team.lanes(last + 1)) at.store(bins, at.load(bins) + at.load(more));
    }
    team.sync();
    end += team.compact(
        {2, last}, [&](int count) { return bins[count] > 0; },
        [&](int count, int rank) { put(rank, count, bins[count]); });
    if (bins[last]) {
      end += team.compact(
          {0, chain.n_groups}, [&](int j) { return counts[j] >= last; },
          [&](int j, int rank) { put(rank, counts[j], 1); });
    }
    int holders = chain.n_groups - bins[0];
    if (holders > bins[1]) {
      team.write(prior.term_count[end], 1);
      team.write(prior.term_power[end], bins[1] - holders);
      ++end;
    }
    team.write(prior.n_holders[k], holders);
    team.write(prior.term_start[k + 1], end);
  }
}
STAGE(hdp_terms, Hdp, per_chain)
