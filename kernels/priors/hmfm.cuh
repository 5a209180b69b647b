// The arrays of the HMFM prior, and its law q of the number of components.
#pragma once

#include "core/stage.cuh"

struct Hmfm {
  CONSTANT(int, is_inverse_gaussian);  // 0 or 1: the law of the unnormalised weights, if not the gamma
  CONSTANT(int, least_components);
  CONSTANT(int, n_chances);              // zero if M - 1 is Poisson
  INPUT(float, log_chances, n_chances);  // log q(least_components), and so on; kLogZero in a gap
  HYPER(lam);
  HYPER(gamma, groups);
  TRACE(int, n_components);
  SCRATCH(float, latent_draws, 2 * groups);
  SCRATCH(double, proposed_gamma, groups);
  SCRATCH(double, gamma_margin, groups);  // of its log acceptance ratio over the threshold
  SCRATCH(double, log_gammas, 256);       // of few groups, as [factor, 2, group]
  SCRATCH(float, narrow_gamma, groups);
  SCRATCH(double, tilts, groups* is_inverse_gaussian);
  SCRATCH(double, block_gamma, blocks);
  SCRATCH(double, block_log_psi, blocks);

  DEVICE bool allows(int m) const {
    int i = m - least_components;
    return n_chances == 0 || (i >= 0 && i < n_chances && log_chances[i] > kLogZero);
  }

  // m q(m + 1) / q(m), where both are allowed.
  DEVICE double growth(int m) const {
    int i = m - least_components;
    return n_chances == 0 ? lam[0] : m * exp(double(log_chances[i + 1]) - log_chances[i]);
  }
};
