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

// Adds the other blocks' bins to the first's, and moves them to the nodes if those are fewer. The tasks take
// the clusters by turns.
DEVICE void hdp_condense(Task task, const Chain& chain, const Hdp& prior) {
  if (!counts_changed(chain, prior)) return;
  Team team = task.team;
  int last = prior.n_bins;
  for (int k = task.index; k < chain.n_clusters[0]; k += chain.n_blocks) {
    Array<int> bins = bins_of(chain, prior, 0, k);
    I32 filled = I32{};
    for (Lanes at : team.lanes(last + 1)) {
      I32 groups = I32{};
      for (int block = 0; block < chain.n_blocks; ++block) groups += at.load(bins_of(chain, prior, block, k));
      at.store(bins, groups);
      filled += select((groups > 0) & (at.index() > 1) & (at.index() < last), 1, 0);
    }
    int end = team.sum(filled) > prior.n_nodes && prior.n_nodes ? last : 2;
    for (WideLanes at : team.wide(prior.n_nodes)) {
      F64 power = F64{};
      for (int count = 2; count < end; ++count)
        power += double(bins[count]) * at.load(prior.node_weights.row(count, prior.n_nodes));
      at.store(prior.node_power.row(k, prior.n_nodes), power);
    }
    team.sync();
    for (Lanes at : team.lanes({2, end})) at.store(bins, 0);
  }
}
STAGE(hdp_condense, Hdp, per_block)

// (x)_n = x Gamma(x + n) / Gamma(x + 1), so a count of one needs no term.
DEVICE void hdp_terms(Task task, const Chain& chain, const Hdp& prior) {
  if (!counts_changed(chain, prior)) return;
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], last = prior.n_bins, end = 0;
  auto put = [&](int rank, double count, double power) {
    prior.term_count[end + rank] = count, prior.term_power[end + rank] = power;
  };
  for (int k = 0; k < n_clusters; ++k) {
    Array<int> bins = bins_of(chain, prior, 0, k), counts = chain.counts_of(k);
    Array<double> powers = prior.node_power.row(k, prior.n_nodes);
    end += team.compact(
        {0, prior.n_nodes}, [&](int node) { return powers[node] != 0; },
        [&](int node, int rank) { put(rank, prior.node_count[node], powers[node]); });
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
