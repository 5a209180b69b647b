// The update of a normal law's sd or variance, under any hyperprior.
#pragma once

#include "core/stage.cuh"

enum Spread { kSd = 1, kVariance = 2 };  // the power of the sd that the hyperparameter is

// Updates x from prior(x) sd^-n exp(-squares / (2 sd^2)).
//
// From far below the mode, as after a change of the partition, a slice step alone lands far above it, and the
// next allocation then melts the clusters. So a Cauchy proposal around the likelihood's mode comes first.
DEVICE_CALL double update_normal_spread(Random& random, const Hyperprior& prior, Spread kind, double x,
                                        double n, double squares) {
  if (!prior.random()) return x;
  auto log_likelihood = [&](double value) {
    double variance = kind == kSd ? square(value) : value;
    return -0.5 * (n * log(variance) + squares / variance);
  };
  if (squares > 0) {
    double centre = 0.5 * kind * log(squares / n), width = kind / sqrt(2 * n);
    auto log_excess = [&](double value) {
      double t = log(value);
      return prior.log_density(value) + t + log_likelihood(value) + log1p(square((t - centre) / width));
    };
    double step = random.normal(), proposal = exp(centre + width * step / random.normal());
    if (prior.allows(proposal) && random.exponential() > log_excess(x) - log_excess(proposal)) x = proposal;
  }
  return update_hyper(random, prior, x, log_likelihood);
}
