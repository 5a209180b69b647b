// Special functions. The templates take a scalar or lanes.
#pragma once

#include "team/team.cuh"

constexpr double kLogTwoPi = 1.8378770664093453;
constexpr double kPi = 3.141592653589793;
// Stands for the logarithm of zero. It is finite, so that differences of it are not NaN.
constexpr float kLogZero = -1e30f;

template <class V, class S>
DEVICE V clamp_to(V x, S low, S high) {
  return select(x < low, low, select(x > high, high, x));
}

template <class V>
DEVICE V square(V x) {
  return x * x;
}

// log(e^a + e^b)
template <class V>
DEVICE V log_add(V a, V b) {
  return select(a > b, a, b) + log1p(exp(-fabs(a - b)));
}

// log(1 + e^x)
template <class V>
DEVICE V softplus(V x) {
  return log_add(x, V{});
}

// Gamma(x) = Gamma(z) / steps, where z is large enough for Stirling's series.
template <class V>
struct Stirling {
  V z, steps;

  DEVICE explicit Stirling(V x) {
    V pair = x * (x + 5.0);
    steps = select(x < 6.0, pair * (pair + 4.0) * (pair + 6.0), 1.0);
    z = select(x < 6.0, x + 6.0, x);
  }
  // log Gamma(z) less log(2 pi) / 2, given r = 1 / z.
  DEVICE V series(V r) const {
    V r2 = r * r, tail = 1.0 / 1680 - r2 * (1.0 / 1188 - r2 * (691.0 / 360360));
    return (z - 0.5) * log(z) - z + r * (1.0 / 12 - r2 * (1.0 / 360 - r2 * (1.0 / 1260 - r2 * tail)));
  }
};

// log Gamma(x) for x > 0, for double or F64.
template <class V>
DEVICE V log_gamma(V x) {
  Stirling<V> shifted(x);
  return shifted.series(1.0 / shifted.z) + 0.5 * kLogTwoPi - log(shifted.steps);
}

// Replaces each value by its log Gamma, between two syncs. Those of few groups so come to fill the lanes.
DEVICE void take_log_gammas(Team team, Array<double> values, int count) {
  team.sync();
  for (WideLanes at : team.wide(count))
    at.store(values, log_gamma(select(at.active(), at.load(values), 1.0)));
  team.sync();
}

// A sum of terms log Gamma(a) - log Gamma(b), for a and b from 1e-15 to 1e150, in half the logarithms.
struct LogGammaRatios {
  F64 sum = F64{}, steps_above = splat(1.0), steps_below = splat(1.0);
  int terms = 0;

  DEVICE void add(WideMask wanted, F64 a, F64 b) {
    Stirling<F64> above(a), below(b);
    F64 reciprocal = 1.0 / (above.z * below.z);
    sum += select(wanted, above.series(reciprocal * below.z) - below.series(reciprocal * above.z), 0.0);
    steps_above = select(wanted, steps_above * above.steps, steps_above);
    steps_below = select(wanted, steps_below * below.steps, steps_below);
    if (++terms % 12 == 0) sum = total(), steps_above = steps_below = splat(1.0);
  }
  DEVICE F64 total() const { return sum + log(steps_below / steps_above); }
};

// log (x)_n = log Gamma(x + n) - log Gamma(x)
template <class V, class N>
DEVICE V log_rising(V x, N n) {
  return log_gamma(x + n) - log_gamma(x);
}

// The standard normal quantile of p in [2^-33, 1/2], to a relative 4e-6. The polynomial is a Chebyshev
// fit in sqrt(2 - log 4p(1 - p)).
DEVICE F32 lower_normal_quantile(F32 p) {
  F32 t = sqrt(2.0f - log(4.0f * p * (1.0f - p))) - 3.0f, t2 = t * t, t4 = t2 * t2;
  F32 low = (3.50693056f + 1.5886812f * t) - t2 * (0.0325299889f + 0.0151846741f * t);
  F32 middle = (0.0280491192f - 0.0212397651f * t) + t2 * (0.00481451061f + 0.00514433389f * t);
  F32 high = (-0.00315447015f - 0.000448885322f * t) +
             t2 * (0.000556352971f + 9.05575791e-07f * t - 3.31520734e-05f * t2);
  return (2.0f * p - 1.0f) * (low + t4 * (middle + t4 * high));
}
