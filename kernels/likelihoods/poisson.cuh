// The arrays of the Poisson likelihood.
#pragma once

#include "core/stage.cuh"

// A logarithm is held as a float32 and the rest that it rounds away, since y multiplies its error.
struct Poisson {
  HYPER(a0);
  HYPER(b0);
  INPUT(float, y, rows);
  INPUT(float, log_y, rows);  // zero where y is
  INPUT(float, log_y_rest, rows);
  INPUT(float, log_peak, rows);  // log Poisson(y; y)
  KEPT(float, rate, atoms);
  STATE(float, log_rate, atoms);
  STATE(float, log_rate_rest, atoms);
  SCRATCH(float, log_rate_slope, atoms);  // in the coordinate of the jumps
};
