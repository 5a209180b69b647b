// y ~ N(mean_j, sd^2) in group j, where an atom's means are N(m0, s0^2 R) (Ascolani, Franzolini, Lijoi and
// Prunster). The steps: the occupied atoms;  sd, m0, s0 and R given those;  the fresh atoms.
#include "core/allocate.cuh"
#include "likelihoods/correlated_normal.cuh"
#include "likelihoods/group_sums.cuh"
#include "likelihoods/links.cuh"
#include "likelihoods/correlated_space.cuh"
#include "samplers/moves/split_merge.cuh"

struct CorrelatedNormalRows {
  Array<float> means;
  int n_groups;
  float log_peak, half_precision;
  SortedIndex group;
  F32 y;
  DEVICE CorrelatedNormalRows(const Chain& chain, const CorrelatedNormal& likelihood, Lanes at)
      : means(likelihood.mean),
        n_groups(chain.n_groups),
        log_peak(likelihood.log_peak[0]),
        half_precision(likelihood.half_precision[0]),
        group(at, chain.row_group),
        y(at.load(likelihood.y)) {}
  DEVICE F32 log_density(int atom) const {
    return log_peak -
           smaller(half_precision * square(y - group.lookup(means.row(atom, n_groups))), splat(1e29f));
  }
  DEVICE F32 score(int atom, int j) const { return 2 * half_precision * (y - means[atom * n_groups + j]); }
};
LIKELIHOOD(correlated_normal, CorrelatedNormal, CorrelatedNormalRows)

struct GroupMeans {
  const Chain& chain;
  const CorrelatedNormal& likelihood;
  DEVICE int size() const { return chain.n_groups; }
  DEVICE double m0(int) const { return likelihood.m0[0]; }
  DEVICE double s0(int) const { return likelihood.s0[0]; }
  DEVICE double sd(int) const { return likelihood.sd[0]; }
  DEVICE double rows(int j) const { return chain.group(j).size(); }
  DEVICE Range seen_by(int j) const { return {j, j + 1}; }
};
using GroupMeanSpace = MeansSpace<CorrelatedNormal, GroupMeans>;
JUMPS(correlated_normal, CorrelatedNormal, CorrelatedNormalRows, GroupMeanSpace)

DEVICE void correlated_normal_sums(Task task, const Chain& chain, const CorrelatedNormal& likelihood) {
  sum_pieces(task, chain, likelihood);
}
STAGE(correlated_normal_sums, CorrelatedNormal, per_tile)

// Returns the sum of the squared residuals of the atoms' rows.
DEVICE double draw_group_means(Task task, const Chain& chain, const CorrelatedNormal& likelihood,
                               const Correlated& base, Range atoms) {
  double m0 = likelihood.m0[0], s0 = likelihood.s0[0], gain = s0 / square(likelihood.sd[0]), squares = 0;
  for (int atom : task.team.each(atoms)) {
    Random random = task.random(0, atom);
    base.draw(random, atom, [&](int group) {
      NormalSums sums = sums_in_group(chain, likelihood, atom, group);
      return Evidence{gain * (sums.sum - sums.n * m0), gain * s0 * sums.n};
    });
    for (int group = 0; group < base.d; ++group) {
      double mean = m0 + s0 * base.z(atom)[group];
      likelihood.mean[atom * base.d + group] = float(mean);
      squares += sums_in_group(chain, likelihood, atom, group).squares_about(mean);
    }
  }
  task.team.sync();
  return task.team.sum(squares);
}

DEVICE void correlated_normal_atoms(Task task, const Chain& chain, const CorrelatedNormal& likelihood) {
  Team team = task.team;
  Random random = task.random(1);
  Correlated base(team, chain, likelihood, chain.n_groups);
  double squares = draw_group_means(task, chain, likelihood, base, {0, base.n_clusters});
  double sd = update_normal_spread(random, likelihood.sd_prior, kSd, likelihood.sd[0], chain.n_rows, squares);
  team.write(likelihood.sd[0], sd);
  team.write(likelihood.log_peak[0], -log(sd) - 0.5 * kLogTwoPi);
  team.write(likelihood.half_precision[0], 0.5 / square(sd));
  double gain = 1 / likelihood.s0[0];
  base.update_centre(random, likelihood.m0_prior, likelihood.m0[0], {0, base.d},
                     [&](int, int) { return gain; });
  base.update_spread(random, likelihood.s0_prior, likelihood.s0[0], {0, base.d});
  base.update_correlations(random);
  draw_group_means(task, chain, likelihood, base, {base.n_clusters, chain.n_atoms[0]});
}
STAGE(correlated_normal_atoms, CorrelatedNormal, per_chain)

// N(m0, s0^2 + sd^2), in every group.
DEVICE void correlated_normal_predict(Task task, const Chain& chain, const CorrelatedNormal& likelihood) {
  double variance = square(likelihood.s0[0]) + square(likelihood.sd[0]);
  float log_peak = float(-0.5 * (log(variance) + kLogTwoPi)), half_precision = float(0.5 / variance);
  float m0 = float(likelihood.m0[0]);
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    F32 distance = half_precision * square(at.load(likelihood.y) - m0);
    at.store(chain.log_predictive, log_peak - smaller(distance, splat(1e29f)));
  }
}
STAGE(correlated_normal_predict, CorrelatedNormal, per_tile)

DEVICE void swap_atoms(Team team, const CorrelatedNormal& likelihood, int first, int second) {
  swap_cells(team, likelihood.mean, first, second);
}

DEVICE void correlated_normal_swap(Task task, const Chain& chain, const CorrelatedNormal& likelihood) {
  swap_coordinates(task, chain, likelihood, false);
}
STAGE(correlated_normal_swap, CorrelatedNormal, per_chain)

DEVICE void correlated_normal_swap_weights(Task task, const Chain& chain,
                                           const CorrelatedNormal& likelihood) {
  swap_coordinates(task, chain, likelihood, true);
}
STAGE(correlated_normal_swap_weights, CorrelatedNormal, per_chain)

DEVICE void correlated_normal_link(Task task, const Chain& chain, const Links& links) {
  link_clusters<CorrelatedNormal>(task, chain, links, [&](const Correlated& base, int atom) {
    draw_group_means(task, chain, *static_cast<const CorrelatedNormal*>(links.likelihood), base,
                     {atom, atom + 1});
  });
}
STAGE(correlated_normal_link, Links, per_chain)
