// The arrays of the pooled prior.
#pragma once

#include "priors/ngg_level.cuh"

struct Pooled {
  HYPER(kappa);
  HYPER(sigma);
  TRACE(float, dust_share);
  TRACE(int, coarse);
  STATE(double, tilt);
  SCRATCH(double, draws);
  SCRATCH(double, distinct);
  SCRATCH(double, psi);
  SCRATCH(float, proposals, atoms);

  DEVICE Ngg ngg() const { return {kappa[0], sigma[0]}; }
  DEVICE SingleNgg process(Team team, const Chain& chain) const {
    SingleNgg single{{draws, distinct, tilt, psi}, chain.sizes};
    single.count(team, chain, chain.n_rows);
    return single;
  }
};
