// Splits a measure's groups in two, or merges two measures, given the labels and all the jumps. The scores
// and pi are integrated out, so a new measure need not be a lucky draw from the prior.
//
// Two groups are picked at random. If they share a measure, the second one's side moves to an unused
// measure; if not, the second one's measure joins the first's. The other groups take sides by sides.cuh.
// The first side keeps its u / n, and the second side's is a normal step away on the log scale.
#include "priors/corm/corm.cuh"
#include "priors/sides.cuh"

struct Regrouping : Sides<Corm> {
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

  Regrouping move{{team, chain, prior, prior.phi[0], i, j, a, b}};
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
