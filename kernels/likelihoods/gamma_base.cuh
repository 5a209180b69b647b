// The hyperparameters of a base measure under which a rate or a precision is Gamma(a0, b0).
#pragma once

#include "core/stage.cuh"

// The log density of the logarithm of a gamma variate of this shape, at its mode.
DEVICE double log_gamma_peak(double shape) { return shape * log(shape) - shape - log_gamma(shape); }

// a0, then b0, given `count` such variates with this sum and this sum of logarithms.
template <class Part>
DEVICE void update_gamma_base(Team team, Random& random, const Part& part, double count, double sum,
                              double sum_of_logs) {
  double a0 = part.a0[0], b0 = part.b0[0];
  if (part.a0_prior.random()) {
    double slope = count * log(b0) + sum_of_logs;
    a0 = update_hyper(random, part.a0_prior, a0, [&](double a) { return a * slope - count * log_gamma(a); });
    team.write(part.a0[0], a0);
  }
  double drawn = update_gamma_form(random, part.b0_prior, b0, count * a0, sum);
  // That draw ignores a floor, and is refused below it with a chance that does not depend on b0.
  if (drawn == b0 && part.b0_prior.law == kGamma) {
    drawn = update_hyper(random, part.b0_prior, b0, [&](double b) { return count * a0 * log(b) - sum * b; });
  }
  team.write(part.b0[0], drawn);
}
