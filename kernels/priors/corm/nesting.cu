// The nested model: group j follows measure C_j, with C_j ~ pi and pi ~ Dirichlet(beta, ..., beta).
#include "core/compare.cuh"
#include "priors/candidates.cuh"
#include "priors/corm/corm.cuh"

// Groups start scattered, since measures merge far more readily than they split.
DEVICE void ncorm_scatter(Task task, const Chain& chain, const Corm& prior) {
  for (int group : task.team.each(chain.block(task.index))) {
    prior.group_labels[group] = task.random(0, group).below(prior.n_measures);
  }
}
STAGE(ncorm_scatter, Corm, per_block)

DEVICE void ncorm_count(Task task, const Chain& chain, const Corm& prior) {
  count_by_candidate(task, chain, prior.group_labels, prior.block_counts);
}
STAGE(ncorm_count, Corm, per_block)

// The measures' counts. C was drawn with u integrated out, so u_s ~ Gamma(n_s, total of its weights) anew.
DEVICE void ncorm_pool(Task task, const Chain& chain, const Corm& prior) {
  int n_clusters = chain.n_clusters[0], q = prior.n_measures;
  for (Lanes at : task.team.lanes(q)) {
    I32 size = I32{};
    for (int k = 0; k <= n_clusters; ++k) {
      I32 count = pooled_count(chain, prior.block_counts, k, at);
      at.store(k < n_clusters ? prior.measure_counts.row(k, q) : prior.members, count);
      if (k < n_clusters) size += count;
    }
    at.store(prior.measure_sizes, to_float(size));
    if (prior.restarted[0]) continue;
    F32 log_u = draw_log_gamma(task.key(0), at.index(), to_float(size)) - at.load(prior.log_total);
    at.store(prior.log_u, select(size > 0, log_u, kLogZero));
  }
}
STAGE(ncorm_pool, Corm, per_chain)

// beta with pi integrated out, then pi_s = Gamma(beta + members of s), left unnormalised. Its logarithm is
// the measure's rank as a candidate.
DEVICE void ncorm_shares(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Random random = task.random(0);
  int q = prior.n_measures, cells = chain.n_atoms[0] * q;
  double beta = update_hyper(random, prior.beta_prior, prior.beta[0], [&](double value) {
    F64 sum = F64{};
    for (WideLanes at : team.wide(q)) sum += at.keep(log_gamma(value + at.load(prior.members)));
    return team.sum(sum) - q * log_gamma(value) - log_rising(q * value, double(chain.n_groups));
  });
  team.write(prior.beta[0], beta);
  for (Lanes at : team.lanes(q)) {
    F32 shape = float(beta) + to_float(at.load(prior.members));
    at.store(chain.candidate_rank, draw_log_gamma(task.key(1), at.index(), shape));
    at.store(chain.candidate_weights.from(cells), exp(at.load(prior.measure_log_dust)));
  }
  for (Lanes at : team.lanes(cells))
    at.store(chain.candidate_weights, exp(at.load(prior.measure_log_weights)));
}
STAGE(ncorm_shares, Corm, per_chain)

// A slice variable for each group, uniform below min(pi_s, 1) of its measure. That spares it the comparison
// with most of the measures that have next to no share.
DEVICE void ncorm_slice(Task task, const Chain& chain, const Corm& prior) {
  for (Lanes at : task.team.lanes(chain.block(task.index))) {
    F32 own = smaller(at.gather(chain.candidate_rank, at.load(prior.group_labels)), F32{});
    at.store(chain.least_rank, own + log(draw_uniform(task.key(0), at.index())));
  }
}
STAGE(ncorm_slice, Corm, per_block)

DEVICE void ncorm_spread(Task task, const Chain& chain, const Corm& prior) {
  spread_weights(task, chain, prior.group_labels, prior.measure_log_weights, prior.measure_log_dust);
}
STAGE(ncorm_spread, Corm, per_block)

// P(C_j = s) is proportional to max(pi_s, 1) times the group's likelihood, over the measures left open.
DEVICE void ncorm_choose(Task task, const Chain& chain, const Corm& prior) {
  int q = prior.n_measures;
  for (int group : task.team.each(chain.block(task.index))) {
    int first = prior.first_tile[group];
    Array<float> chances = fit_of_piece(chain, group, first);
    float top = kLogZero, total = 0;
    for (int measure = 0; measure < q; ++measure) {
      double score = kLogZero;
      if (is_open(chain, group, measure)) {
        score = chain.candidate_rank[measure] > 0 ? chain.candidate_rank[measure] : 0;
        for (int tile = first; chain.tile_start[tile] < chain.group_start[group + 1]; ++tile) {
          score += fit_of_piece(chain, group, tile)[measure];
        }
      }
      chances[measure] = float(score);
      top = chances[measure] > top ? chances[measure] : top;
    }
    for (int measure = 0; measure < q; ++measure) {
      if (chances[measure] - top > -20) total += exp(chances[measure] - top);
      chances[measure] = total;
    }
    double target = total * task.random(0, group).uniform();
    int measure = 0;
    while (measure < q - 1 && chances[measure] < target) ++measure;
    prior.group_labels[group] = measure;
  }
}
STAGE(ncorm_choose, Corm, per_block)
