// The marginal sampler of `hmfm` (Colombi, Argiento, Camerlenghi and Paci, section S4.3). With M, the weights
// and the atoms integrated out, and psi = prod_j (1 + u_j)^-gamma_j,
//
//   p(partition, u) = lam^(K - 1) (K + lam psi) e^(lam psi - lam)
//                     prod_j [ u_j^(n_j - 1) / Gamma(n_j) (1 + u_j)^-(n_j + K gamma_j) prod_k
//                     (gamma_j)_{n_jk} ]
//
// This file has the step for the labels. A likelihood takes part through a struct:
//
//   struct Collapsed {
//     DEVICE Collapsed(Team, const Chain&, const Marginal&, const Part&);
//     DEVICE double term(int row, int s) const;               // what a row adds to sum s of its cluster
//     DEVICE F64 log_marginal(WideLanes at, Sum sum) const;   // of the clusters `at`, whose sums are sum(s)
//   };
//
// The marginal density may drop a constant, and any term for each row that is the same in every cluster.
#pragma once

#include "priors/hmfm.cuh"

struct Marginal {
  LINK(Hmfm, prior);
  LINK(void, likelihood);
  CONSTANT(int, n_sums);
  CONSTANT(int, n_work);
  STATE(double, log_u, groups);
  STATE(double, log_psi);
  SCRATCH(double, sums, n_sums, atoms);
  SCRATCH(double, work, n_work, atoms);  // for `log_marginal`
  SCRATCH(double, terms, n_sums);        // of the row in hand
  SCRATCH(int, group_counts, atoms);     // of its group
  SCRATCH(double, present, atoms);       // each cluster's log marginal density
  SCRATCH(double, changed, atoms);       // the same if the row joined it, or left it
  SCRATCH(double, chances, atoms);
};

// While the rows move, a cluster keeps its slot, and at least one slot is empty.
template <class Collapsed>
struct Seating {
  Team team;
  const Chain& chain;
  const Marginal& sampler;
  Collapsed law;
  int n_clusters, n_slots, empty_slot;

  DEVICE Array<double> sums(int s) const { return sampler.sums.row(s, chain.capacity); }

  DEVICE void clear(Range slots) const {
    for (WideLanes at : team.wide(slots)) {
      for (int s = 0; s < sampler.n_sums; ++s) at.store(sums(s), 0.0);
    }
    team.sync();
  }

  DEVICE void measure(Range slots) const {
    for (WideLanes at : team.wide(slots)) {
      at.store(sampler.present, law.log_marginal(at, [&](int s) { return at.load(sums(s)); }));
    }
    team.sync();
  }

  DEVICE void take_up_labels() const {
    clear({0, n_slots});
    for (int s : team.each(sampler.n_sums)) {
      for (int row = 0; row < chain.n_rows; ++row) sums(s)[chain.labels[row]] += law.term(row, s);
    }
    team.sync();
    measure({0, n_slots});
  }

  // False if there is no room.
  DEVICE bool find_empty_slot() {
    for (empty_slot = 0; empty_slot < n_slots; ++empty_slot) {
      if (chain.sizes[empty_slot] == 0) return true;
    }
    if (!chain.has_room(team, ++n_slots)) return false;
    team.write(chain.sizes[empty_slot], 0);
    team.write(sampler.group_counts[empty_slot], 0);
    clear({empty_slot, n_slots});
    measure({empty_slot, n_slots});
    return true;
  }

  // P(cluster k) is proportional to (n_jk + gamma_j) times the row's predictive density there, and P(a new
  // cluster) to gamma_j lam psi (K + 1 + lam psi) / (K + lam psi) times the prior's; all without this row.
  DEVICE int choose(int row, double gamma, double log_rate, double rate, double uniform) const {
    int old = chain.labels[row];
    bool alone = chain.sizes[old] == 1;
    double opening = alone ? old : empty_slot, boost = 1 + 1 / (n_clusters - alone + rate + 1e-200);
    for (int s : team.each(sampler.n_sums)) sampler.terms[s] = law.term(row, s);
    team.sync();
    F64 top = splat(-1e300), total = F64{};
    for (WideLanes at : team.wide(n_slots)) {
      F64 slot = to_double(to_unsigned(at.index())), sign = select(slot == double(old), -1.0, 1.0);
      F64 changed = law.log_marginal(at, [&](int s) { return at.load(sums(s)) + sign * sampler.terms[s]; });
      F64 logit = sign * (changed - at.load(sampler.present));
      logit = select(slot == opening, logit + log_rate, select(at.load(chain.sizes) > 0.0, logit, -1e300));
      at.store(sampler.changed, changed);
      at.store(sampler.chances, logit);
      top = select(logit > top, logit, top);
    }
    double highest = team.max(top);
    for (WideLanes at : team.wide(n_slots)) {
      F64 slot = to_double(to_unsigned(at.index()));
      F64 others = at.load(sampler.group_counts) - select(slot == double(old), 1.0, 0.0);
      F64 weight = select(slot == opening, gamma * boost, gamma + others);
      F64 chance = at.keep(weight * exp(at.load(sampler.chances) - highest));
      at.store(sampler.chances, chance);
      total += chance;
    }
    double left = uniform * team.sum(total);
    team.sync();
    int chosen = 0;
    while (chosen < n_slots && !((left -= sampler.chances[chosen]) < 0)) ++chosen;
    team.sync();
    return chosen < n_slots ? chosen : old;
  }

  // The row in hand joins a slot, with a sign of 1, or leaves it, with -1.
  DEVICE void shift(int slot, int sign) {
    int size = chain.sizes[slot] + sign;
    n_clusters += (size > 0) - (chain.sizes[slot] > 0);
    for (int s : team.each(sampler.n_sums))
      sums(s)[slot] = size ? sums(s)[slot] + sign * sampler.terms[s] : 0;
    team.write(chain.sizes[slot], size);
    team.write(sampler.group_counts[slot], sampler.group_counts[slot] + sign);
    team.write(sampler.present[slot], sampler.changed[slot]);
  }
};

// Each row in turn, given all the others. The tally then drops the empty slots.
template <class Collapsed, class Part>
DEVICE void reseat(Task task, const Chain& chain, const Marginal& sampler) {
  Team team = task.team;
  Random random = task.random(0);
  int n_tallied = chain.n_clusters[0];
  Collapsed law(team, chain, sampler, *static_cast<const Part*>(sampler.likelihood));
  Seating<Collapsed> seating{team, chain, sampler, law, n_tallied, n_tallied, 0};
  seating.take_up_labels();
  if (!seating.find_empty_slot()) return;
  double log_rate = log(sampler.prior->lam[0]) + sampler.log_psi[0], rate = exp(log_rate);
  for (int group = 0; group < chain.n_groups; ++group) {
    // No row of this group has moved yet, so the tally's counts still hold.
    for (int k : team.each(seating.n_slots))
      sampler.group_counts[k] = k < n_tallied ? chain.counts_of(k)[group] : 0;
    for (int row = chain.group_start[group]; row < chain.group_start[group + 1]; ++row) {
      int old = chain.labels[row];
      int chosen = seating.choose(row, sampler.prior->gamma[group], log_rate, rate, random.uniform());
      if (chosen == old) continue;
      seating.shift(old, -1);
      seating.shift(chosen, 1);
      team.write(chain.labels[row], chosen);
      if (chosen == seating.empty_slot && !seating.find_empty_slot()) return;
    }
  }
  team.write(chain.n_atoms[0], seating.n_slots);
}
