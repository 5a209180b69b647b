// The nested priors whose distributions share their atoms and have independent weights: `cam`, `fisan` and
// `fsan`. Group j follows distribution C_j. With R in use, of which s has g_s groups and pooled counts n_sk,
//
//   P(C) = prod_{r < R} opening(r) prod_s (1 + a)_{g_s - 1} / (total)_d
//
// where opening(r) = total = alpha and a = 0 for a Dirichlet process, which is held to R <= q, and
// opening(r) = (q - r) a and total = q a for a Dirichlet on q. In a sweep:
//
//   cam.cu, san.cu  with the weights integrated out: their hyperparameter, a split or a merger of
//                   distributions (regroup.cuh), and alpha or a; then the weights
//   groups.cu       each C_j given the weights (choose.cuh)
//
// The distributions are the chain's candidates. Those in use come first, and then a few unused ones.
#pragma once

#include "core/stage.cuh"

struct Nested {
  CONSTANT(int, is_finite);     // 0 or 1: whether the distributions' shares are a Dirichlet on q
  CONSTANT(int, n_components);  // L, or zero for `cam`
  CONSTANT(int, largest_group);
  CONSTANT(int, choice_every);  // sweeps
  CONSTANT(int, regroup_every);
  INPUT(int, first_tile, groups);

  HYPER(alpha);
  HYPER(a);
  HYPER(beta);
  HYPER(b);
  TRACE(int, group_labels, groups);
  TRACE(float, dust_share, has_dust);
  STATE(float, candidate_log_weights, atoms, n_candidates);
  STATE(float, candidate_log_dust, n_candidates);
  STATE(int, place, atoms* has_dust);  // among the sticks; it is only compared, and zero says nothing

  SCRATCH(int, block_counts, blocks, atoms + 1, n_candidates);
  SCRATCH(int, pooled_counts, atoms, n_candidates);
  SCRATCH(int, pooled_sizes, n_candidates);
  SCRATCH(int, members, n_candidates);
  SCRATCH(int, renumbered, 2, n_candidates);
  SCRATCH(float, scores, n_candidates);
  SCRATCH(float, gammas, 2 * atoms, n_candidates);
  SCRATCH(double, side_log_odds, groups);
  SCRATCH(double, side_chance, groups);
  SCRATCH(double, side_counts, 6, atoms);
  SCRATCH(int, order, 2, atoms* has_dust);
  SCRATCH(int, tails, atoms + 1, n_candidates* has_dust);
  SCRATCH(double, hazard, atoms* has_dust);

  DEVICE double offset() const { return is_finite ? a[0] : 0; }
  DEVICE double opening(const Chain& chain, int n_used) const {
    return is_finite ? (chain.n_candidates - n_used) * a[0] : alpha[0];
  }
  DEVICE Array<int> counts_of(const Chain& chain, int k) const {
    return pooled_counts.row(k, chain.n_candidates);
  }
  DEVICE Array<float> log_weights_of(const Chain& chain, int atom) const {
    return candidate_log_weights.row(atom, chain.n_candidates);
  }
};

// Each unused distribution is offered to the groups with this chance.
DEVICE double chance_of_offer(const Chain& chain) {
  constexpr double kOffers = 12;
  return chain.n_candidates > kOffers ? kOffers / chain.n_candidates : 1;
}
