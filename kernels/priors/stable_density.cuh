// The density of the tilted stable variate of tilted_stable.cuh. By Zolotarev's representation, log X has
//
//   sigma / (1 - sigma)  exp(mean / sigma - X)  int_0^1 z A(v) exp(-z A(v)) dv,
//   A(v) = zeta(pi v)^(1 / (1 - sigma)),   z = mean (1 - sigma) / sigma  (mean / X)^(sigma / (1 - sigma)).
//
// The trapezoid rule in logit v gives the integral to about four digits within the bounds below.
#pragma once

#include "priors/ngg_jumps.cuh"

struct StableDensity {
  static constexpr int kNodes = 88;
  static constexpr double kMostSigma = 0.65, kLeastMean = 1e-4, kMostMean = 1e4;
  double sigma;
  Array<double> excess, weight;  // A - 1 at each node, and A times the rule's weight

  DEVICE StableDensity(double index, Array<double> nodes)
      : sigma(index > kLeastSigma ? index : kLeastSigma), excess(nodes), weight(nodes.from(kNodes)) {}

  DEVICE void place_nodes(Team team) const {
    constexpr double kSpacing = 1.0 / 3, kFirst = -9;
    for (int node : team.each(kNodes)) {
      double odds = exp(kFirst + kSpacing * node), rest = 1 / (1 + odds), v = odds * rest, u = kPi * v;
      double gap = kPi * rest, sine = sin(v < 0.5 ? u : gap);
      double other_sine = sin(v < 0.5 ? (1 - sigma) * u : gap + sigma * u);
      double log_zeta =
          sigma * log(sin(sigma * u) / (sigma * sine)) + (1 - sigma) * log(other_sine / ((1 - sigma) * sine));
      excess[node] = expm1(log_zeta / (1 - sigma));
      // The first node also stands for those before it, where the integrand is flat.
      weight[node] = (1 + excess[node]) * kSpacing * v * rest / (node ? 1 : -expm1(-kSpacing));
    }
    team.sync();
  }

  DEVICE_CALL F64 log_density(F64 log_mean, F64 log_x) const {
    F64 growth = clamp_to(log1p(-sigma) + sigma / (1 - sigma) * (log_mean - log_x), -100.0, 100.0);
    F64 scale = exp(log_mean) / sigma, z = scale * exp(growth), sum = splat(1e-300);
    for (int node = 0; node < kNodes && any_lane(z * excess[node] < 30.0); ++node) {
      sum += weight[node] * exp(-z * excess[node]);
    }
    return log(sum * z * (sigma / (1 - sigma))) - scale * expm1(growth) - exp(log_x);
  }
};
