// The arrays of the normal likelihood.
#pragma once

#include "core/stage.cuh"

struct Normal {
  HYPER(m0);
  HYPER(k0);
  HYPER(a0);
  HYPER(b0);
  INPUT(float, y, rows);
  KEPT(float, mean, atoms);
  KEPT(float, variance, atoms);
  STATE(float, log_peak, atoms);
  STATE(float, half_precision, atoms);
  SCRATCH(float, shape, atoms);
  SCRATCH(float, scale, atoms);
  SCRATCH(float, strength, atoms);
};
