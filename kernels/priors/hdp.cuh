// The arrays of `hdp` and `hcrv`, which differ only in the prior of the groups' concentration t.
#pragma once

#include "core/stage.cuh"

struct Hdp {
  HYPER(alpha);
  HYPER(alpha0);
  CONSTANT(int, is_hcrv);  // t ~ Gamma(alpha0, 1 / alpha) if so, and t = alpha if not
  CONSTANT(int, most_fresh);
  TRACE(double, concentration);
  TRACE(float, dust_share);
  TRACE(int, coarse);

  // As logarithms, since a small alpha0 takes all three below what a double holds.
  STATE(double, log_concentration);
  STATE(double, log_share, atoms);  // of the base measure
  STATE(double, log_base_dust_share);
  STATE(int, restarted);  // nonzero if the shares belong to no earlier sweep
  SCRATCH(double, share, atoms);
  SCRATCH(float, block_dust_share, blocks);

  // A product of rising factorials is held as terms: prod_j (x)_{n_j} = x^m prod_i Gamma(x + count_i)^power_i
  // over m positive n_j. Equal counts make one term, so there are few however many the groups or the rows.
  CONSTANT(int, n_size_terms);
  INPUT(double, size_count, n_size_terms);  // of the groups' sizes
  INPUT(double, size_power, n_size_terms);
  CONSTANT(int, n_bins);   // counts from this on share the last bin, and get a term each
  CONSTANT(int, n_slots);  // the most terms of a cluster
  SCRATCH(int, block_bins, blocks, atoms, n_bins + 1);
  // Where they fill more bins than this, a few nodes stand for a cluster's counts (priors/nodes.py).
  CONSTANT(int, n_nodes);
  INPUT(double, node_count, n_nodes);
  INPUT(double, node_weights, n_bins, n_nodes);
  SCRATCH(double, node_power, atoms, n_nodes);
  STATE(int, n_holders, atoms);  // m_k, the groups with a row in cluster k
  STATE(int, term_start, atoms + 1);
  STATE(double, term_count, atoms, n_slots);  // the clusters' terms, end to end
  STATE(double, term_power, atoms, n_slots);
  SCRATCH(double, term_share, atoms, n_slots);

  DEVICE Range terms_of(int cluster) const { return {term_start[cluster], term_start[cluster + 1]}; }
  // Where `hcrv` starts.
  DEVICE double first_concentration() const { return clamp_to(alpha[0] * alpha0[0], 0.1, 100.0); }
};

// Each lane's part of sum_i power_i log Gamma(x_i + count_i).
template <class X>
DEVICE F64 log_terms(Team team, Range terms, Array<double> count, Array<double> power, X x) {
  F64 total = F64{};
  for (WideLanes at : team.wide(terms)) total += at.keep(at.load(power) * log_gamma(x(at) + at.load(count)));
  return total;
}
