// The arrays of the additive prior.
#pragma once

#include "core/dust.cuh"

DEVICE double log_or_zero(double x) { return x > 0 ? log(x) : kLogZero; }

struct Additive {
  HYPER(mass);
  HYPER(z);
  TRACE(float, dust_share);
  TRACE(int, coarse);
  STATE(double, log_u, groups);
  SCRATCH(double, shared_odds, atoms);  // ((1 + u_j) / (1 + U))^n_k
  SCRATCH(int, own_rows, groups);
  SCRATCH(double, log_own_total, groups);
  SCRATCH(float, log_jumps, atoms);           // times 1 + U if shared, and 1 + u_j if not
  SCRATCH(float, log_shared_factor, groups);  // (1 + u_j) / (1 + U)
  SCRATCH(float, log_own_dust);
  SCRATCH(float, log_shared_dust);
  SCRATCH(float, log_shared_total);
  SCRATCH(float, proposals, atoms);
  SCRATCH(float, own_jumps, groups);  // their sum
  SCRATCH(float, block_dust_share, blocks);

  DEVICE double own_mass() const { return mass[0] * z[0]; }
  DEVICE double shared_mass() const { return mass[0] * (1 - z[0]); }
  // log(1 + U)
  DEVICE double shared_tilt(Team team, const Chain& chain) const {
    return log_total_mass(team, log_u, chain.n_groups, 0.0);
  }
  // Of these groups, from their `own_jumps`. Gives the logarithms of their total weights.
  DEVICE F32 weigh_dust(const Chain& chain, Lanes at) const {
    F32 log_factor = at.load(log_shared_factor), own_dust = splat(log_own_dust[0]), own = at.load(own_jumps);
    at.store(chain.log_dust, log_add(log_shared_dust[0] + log_factor, own_dust));
    F32 log_own = log_add(select(own > 0.0f, log(own), kLogZero), own_dust);
    return log_add(log_shared_total[0] + log_factor, log_own);
  }
};
