// Each of two groups shows its own coordinate of atoms that are N2(m0, s0^2, rho) (Ascolani, Franzolini,
// Lijoi and Prunster, section 5). The coordinates that were not seen are integrated out throughout.
// matching.cu decides which values are one atom.
#include "likelihoods/correlated_observed.cuh"

// A chain starts with no pairs, or with all: the values of equal rank in count.
DEVICE void correlated_observed_start(Task task, const Chain& chain, const CorrelatedObserved& likelihood) {
  int n_first = likelihood.n_first, n_second = likelihood.n_values - n_first;
  int shift = chain.starts_above ? 0 : n_first;
  int n_atoms = chain.starts_above ? n_first + n_second : n_first > n_second ? n_first : n_second;
  for (int v : task.team.each(likelihood.n_values)) likelihood.place[v] = v < n_first ? v : v - shift;
  if (chain.has_room(task.team, n_atoms)) task.team.write(chain.n_atoms[0], n_atoms);
}
STAGE(correlated_observed_start, CorrelatedObserved, per_chain)

DEVICE void correlated_observed_allocate(Task task, const Chain& chain,
                                         const CorrelatedObserved& likelihood) {
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    at.store(chain.labels, at.gather(likelihood.place, at.load(likelihood.value_index)));
  }
}
STAGE(correlated_observed_allocate, CorrelatedObserved, per_tile)

// Sums over the clusters, about a centre. A pair's sum and difference are independent, with the variances
// 2 s0^2 (1 + rho) and 2 s0^2 (1 - rho).
struct PairSums {
  double singles = 0, single_squares = 0, sums = 0, sum_squares = 0, difference_squares = 0;

  DEVICE PairSums(Team team, const Chain& chain, const CorrelatedObserved& likelihood, double centre) {
    for (int k : team.each(chain.n_clusters[0])) {
      int first = likelihood.seen[2 * k], second = likelihood.seen[2 * k + 1];
      double x = first == kUnseen ? 0 : likelihood.value[first] - centre;
      double y = second == kUnseen ? 0 : likelihood.value[second] - centre;
      if (first == kUnseen || second == kUnseen) {
        singles += x + y, single_squares += square(x + y);
      } else {
        sums += x + y, sum_squares += square(x + y), difference_squares += square(x - y);
      }
    }
    singles = team.sum(singles), single_squares = team.sum(single_squares), sums = team.sum(sums);
    sum_squares = team.sum(sum_squares), difference_squares = team.sum(difference_squares);
  }
  DEVICE double pair_squares(double rho) const {
    return 0.5 * (sum_squares / (1 + rho) + difference_squares / (1 - rho));
  }
};

// Each atom's values, then m0, s0 and rho given the matching.
DEVICE void correlated_observed_atoms(Task task, const Chain& chain, const CorrelatedObserved& likelihood) {
  Team team = task.team;
  int n_values = likelihood.n_values, n_pairs = n_values - chain.n_clusters[0];
  for (Lanes at : team.lanes(2 * chain.n_atoms[0])) at.store(likelihood.seen, kUnseen);
  team.sync();
  for (int v : team.each(n_values)) {
    likelihood.seen[2 * likelihood.cluster_of(chain, v) + (v >= likelihood.n_first)] = v;
  }
  team.sync();

  Random random = task.random(0);
  double m0 = likelihood.m0[0], s0 = likelihood.s0[0], rho = likelihood.rho[0];
  if (likelihood.m0_prior.random()) {
    PairSums about_zero(team, chain, likelihood, 0);
    double linear = about_zero.singles + about_zero.sums / (1 + rho);
    double precision = n_values - 2 * n_pairs + 2 * n_pairs / (1 + rho);
    m0 = update_normal_form(random, likelihood.m0_prior, m0, linear / square(s0), precision / square(s0));
  }
  PairSums sums(team, chain, likelihood, m0);
  double squares = sums.single_squares + sums.pair_squares(rho);
  s0 = update_hyper(random, likelihood.s0_prior, s0,
                    [&](double s) { return -n_values * log(s) - 0.5 * squares / square(s); });
  rho = update_hyper(random, likelihood.rho_prior, rho, [&](double r) {
    return -0.5 * (n_pairs * log((1 - r) * (1 + r)) + sums.pair_squares(r) / square(s0));
  });
  team.write(likelihood.m0[0], m0);
  team.write(likelihood.s0[0], s0);
  team.write(likelihood.rho[0], rho);
}
STAGE(correlated_observed_atoms, CorrelatedObserved, per_chain)

// For a kept draw: the log weights of the rows' own atoms, and each group's prediction.
DEVICE void correlated_observed_likelihood(Task task, const Chain& chain,
                                           const CorrelatedObserved& likelihood) {
  Team team = task.team;
  double m0 = likelihood.m0[0], log_likelihood = 0;
  for (int group = 0; group < 2; ++group) {
    double top = chain.log_dust[group], old = 0, fresh = 0, shift = 0, of_rows = 0;
    for (int atom : team.each(chain.n_atoms[0])) {
      if (chain.log_weights_of(atom)[group] > top) top = chain.log_weights_of(atom)[group];
    }
    top = team.max(top);
    for (int atom : team.each(chain.n_atoms[0])) {
      int own = likelihood.seen[2 * atom + group], other = likelihood.seen[2 * atom + 1 - group];
      double log_weight = chain.log_weights_of(atom)[group] - top, weight = exp(log_weight);
      if (own != kUnseen) {
        old += weight, shift += weight * (likelihood.value[own] - m0);
        of_rows += likelihood.count[own] * log_weight;
      } else {
        fresh += weight;
        if (other != kUnseen) shift += weight * likelihood.rho[0] * (likelihood.value[other] - m0);
      }
    }
    fresh = team.sum(fresh) + exp(chain.log_dust[group] - top);
    double total = team.sum(old) + fresh;
    team.write(likelihood.next_mean[group], m0 + team.sum(shift) / total);
    team.write(likelihood.next_new[group], fresh / total);
    log_likelihood += team.sum(of_rows) - chain.group(group).size() * log(total);
  }
  for (int tile : team.each(chain.n_tiles)) chain.tile_score[tile] = tile ? 0 : log_likelihood;
}
STAGE(correlated_observed_likelihood, CorrelatedObserved, per_chain)
