// The arrays of the HMFM prior.
#pragma once

#include "core/stage.cuh"

struct Hmfm {
  HYPER(lam);
  HYPER(gamma, groups);
  TRACE(int, n_components);
  SCRATCH(float, latent_draws, 2 * groups);
  SCRATCH(float, narrow_gamma, groups);
  SCRATCH(double, block_gamma, blocks);
  SCRATCH(double, block_log_psi, blocks);
};
