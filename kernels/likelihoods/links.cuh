// Under `additive`, joins a cluster of one group to a cluster that the group lacks, or takes them apart
// again. Only joined clusters tell of a correlation, and row by row a large one is seldom joined or parted.
//
// It is a swap of one group's coordinates (swaps.cuh) with an atom that is drawn from the base measure for a
// parting, and dropped after a joining. The two clusters' jumps are integrated out given u, and drawn again.
#pragma once

#include "likelihoods/swaps.cuh"
#include "priors/additive.cuh"

struct Links {
  LINK(Additive, prior);
  LINK(void, likelihood);
  SCRATCH(int, clusters, 3, atoms);  // a list of each kind
};

// The terms of additive.cu's partition probability for a cluster of n rows, all of them in `group` if that is
// not kShared.
struct ClusterTerms {
  double shared, own;

  DEVICE ClusterTerms(const Additive& prior, double shared_tilt, int n, int group)
      : shared(log(prior.shared_mass()) + log_gamma(double(n)) - n * shared_tilt),
        own(group == kShared || prior.own_mass() == 0
                ? kLogZero
                : log(prior.own_mass()) + log_gamma(double(n)) - n * softplus(prior.log_u[group])) {}
  DEVICE double total() const { return log_add(shared, own); }
};

// draw_atom(base, atom) draws one from the base measure.
template <class Part, class DrawAtom>
DEVICE void link_clusters(Task task, const Chain& chain, const Links& links, DrawAtom draw_atom) {
  Team team = task.team;
  const Part& part = *static_cast<const Part*>(links.likelihood);
  const Additive& prior = *links.prior;
  Random random = task.random(2);
  // Either leaves the counts out of date for the other.
  if (random.uniform() < 0.5) return swap_coordinates(task, chain, part, false);
  int d = chain.n_groups, j = random.below(d), n_atoms = chain.n_atoms[0];
  if (!(prior.shared_mass() > 0) || !chain.has_room(team, n_atoms + 1)) return;

  enum { kAlone, kWithout, kJoined };
  int n[3];
  for (int kind = 0; kind < 3; ++kind) {
    n[kind] = team.compact(
        {0, chain.n_clusters[0]},
        [&](int k) {
          int count = chain.counts_of(k)[j];
          return kind == (count == chain.sizes[k] ? kAlone : count == 0 ? kWithout : kJoined);
        },
        [&](int k, int rank) { links.clusters[kind * chain.capacity + rank] = k; });
  }
  team.sync();
  auto pick = [&](int kind) { return links.clusters[kind * chain.capacity + random.below(n[kind])]; };
  bool parts = random.uniform() < 0.5;
  if (parts ? n[kJoined] == 0 : n[kAlone] == 0 || n[kWithout] == 0) return;
  // When they are apart, k has the rows of group j and l the rest.
  int l = pick(parts ? kJoined : kWithout), k = parts ? n_atoms : pick(kAlone);
  int of_group = chain.counts_of(parts ? l : k)[j], rest = chain.sizes[l] - chain.counts_of(l)[j],
      home = kShared;
  for (int i = 0; i < d; ++i) home = i != j && chain.counts_of(l)[i] == rest ? i : home;

  Correlated base(team, chain, part, d);
  if (parts) draw_atom(base, k);
  double shared_tilt = prior.shared_tilt(team, chain);
  ClusterTerms alone(prior, shared_tilt, of_group, j), others(prior, shared_tilt, rest, home),
      joined(prior, shared_tilt, of_group + rest, kShared);
  double picks = (n[kJoined] + !parts) / (double(n[kAlone] + parts) * (n[kWithout] + parts));
  double for_parting = alone.total() + others.total() - joined.shared + log(picks);
  if (!(swap_gain(base, k, l, j) + (parts ? for_parting : -for_parting) > -random.exponential())) return;

  auto set_weights = [&](int atom, int size, int group, ClusterTerms terms) {
    int owner = log(random.uniform()) < terms.own - terms.total() ? group : kShared;
    double log_jump = random.log_of_gamma(size);
    for (int i : team.each(d)) {
      double if_shared = log_jump + softplus(prior.log_u[i]) - shared_tilt;
      chain.log_weights_of(atom)[i] = float(owner == kShared ? if_shared : owner == i ? log_jump : kLogZero);
    }
    team.write(chain.owner[atom], owner);
  };
  swap_atoms(team, part, k * d + j, l * d + j);
  swap_cells(team, part.deviations, k * d + j, l * d + j);
  if (parts) {
    set_weights(k, of_group, j, alone), set_weights(l, rest, home, others);
    team.write(chain.n_atoms[0], n_atoms + 1);
  } else {
    set_weights(l, of_group + rest, kShared, joined);
    for (int i : team.each(d)) chain.log_weights_of(k)[i] = kLogZero;
  }
}
