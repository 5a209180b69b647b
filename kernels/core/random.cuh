// Counter-based random numbers: Threefry-2x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, "Parallel
// random numbers: as easy as 1, 2, 3"). A variate is a function of a key and an index alone, so it does
// not depend on the width of the lanes, the batch or the order of the work.
#pragma once

#include "core/special.cuh"

struct Key {
  uint64 bits;

  // An unrelated key for each `number`, by the SplitMix64 finaliser.
  DEVICE Key child(uint64 number) const {
    uint64 z = bits + (number + 1) * 0x9e3779b97f4a7c15ULL;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return {z ^ (z >> 31)};
  }
};

template <class U>
struct Words {
  U a, b;

  template <int turn>
  DEVICE void mix() {
    a += b;
    b = ((b << turn) | (b >> (32 - turn))) ^ a;
  }
  template <int t0, int t1, int t2, int t3>
  DEVICE void four_rounds(uint32 key_a, uint32 key_b) {
    mix<t0>(), mix<t1>(), mix<t2>(), mix<t3>();
    a += key_a;
    b += key_b;
  }
};

template <class U>
DEVICE Words<U> threefry(Key key, U index, uint32 attempt) {
  uint32 k0 = uint32(key.bits), k1 = uint32(key.bits >> 32), k2 = k0 ^ k1 ^ 0x1bd11bdau;
  Words<U> x{index + k0, U{} + (attempt + k1)};
  x.template four_rounds<13, 15, 26, 6>(k1, k2 + 1);
  x.template four_rounds<17, 29, 16, 24>(k2, k0 + 2);
  x.template four_rounds<13, 15, 26, 6>(k0, k1 + 3);
  x.template mix<17>();
  return x;
}

// ---- Float32 lanes: one variate for each index. Use a key for one call only.

// In (0, 1), and finer near zero.
DEVICE F32 unit_interval(U32 bits) {
  return smaller((to_float(bits) + 0.5f) * 2.32830644e-10f, splat(0.99999994f));
}

DEVICE F32 standard_normal(U32 bits) {
  F32 lower = lower_normal_quantile(0.5f * unit_interval(bits | 1u));
  return select((bits & 1u) == 0u, lower, -lower);
}

// Finer near zero. The second term restores what 1 - u rounds away.
DEVICE F32 standard_exponential(U32 bits) {
  F32 u = unit_interval(bits);
  return -log(1.0f - u) + (u - (1.0f - (1.0f - u)));
}

DEVICE F32 draw_uniform(Key key, I32 index) { return unit_interval(threefry(key, to_unsigned(index), 0).a); }
DEVICE F32 draw_normal(Key key, I32 index) { return standard_normal(threefry(key, to_unsigned(index), 0).a); }

struct Attempt {
  F32 value;
  Mask rejected;
};

// One attempt at the logarithm of a Gamma(shape, 1) variate, by Marsaglia and Tsang ("A simple method for
// generating gamma variables") at shape + 1, and log G(a) = log G(a + 1) - E / a. The exponential E is what
// the acceptance test leaves over, since an exponential has no memory. A shape of zero or NaN gives kLogZero.
DEVICE Attempt try_log_gamma(F32 shape, F32 normal, F32 exponential) {
  F32 d = shape + 2.0f / 3, t = normal / sqrt(9.0f * d);
  F32 log_root = log(larger(1.0f + t, splat(1e-6f)));
  // log(1 + t) less its cubic Taylor polynomial, by the series where the difference would cancel.
  F32 series = square(t * t) * (0.25f - t * (0.2f - t * (1.0f / 6 - t * (1.0f / 7 - t * 0.125f))));
  F32 remainder = select(fabs(t) < 0.125f, series, t * (1.0f - t * (0.5f - t * (1.0f / 3))) - log_root);
  F32 excess = exponential - 3.0f * d * remainder;
  F32 value = larger(log(d) + 3.0f * log_root - excess / shape, splat(kLogZero));
  return {select(shape > 0.0f, value, kLogZero), Mask((shape > 0.0f) & (excess <= 0.0f))};
}

DEVICE F32 draw_log_gamma(Key key, I32 index, F32 shape, uint32 attempt = 0) {
  F32 value = splat(kLogZero);
  for (Mask pending = shape > 0.0f; any_lane(pending); ++attempt) {
    Words<U32> bits = threefry(key, to_unsigned(index), attempt);
    Attempt result = try_log_gamma(shape, standard_normal(bits.a), standard_exponential(bits.b));
    value = select(pending, result.value, value);
    pending = pending & result.rejected;
  }
  return value;
}

// ---- Float64 lanes

struct UniformPair {
  F64 first, second;
};

DEVICE UniformPair draw_uniform_pair(Key key, WideI32 index) {
  Words<WideU32> bits = threefry(key, to_unsigned(index), 0);
  return {(to_double(bits.a) + 0.5) / 4294967296.0, (to_double(bits.b) + 0.5) / 4294967296.0};
}

// ---- A sequence of float64 scalars, for uniform code or for one index of team.each().

struct Random {
  Key key;
  uint32 index = 0, used = 0;

  DEVICE double uniform() {
    Words<uint32> bits = threefry(key, index, used++);
    return (double(int64(uint64(bits.a) << 20 | bits.b >> 12)) + 0.5) / 4503599627370496.0;
  }
  DEVICE int below(int n) { return int(uniform() * n); }
  DEVICE double exponential() { return -log(uniform()); }

  // Marsaglia's polar method.
  DEVICE_CALL double normal() {
    for (;;) {
      Words<uint32> bits = threefry(key, index, used++);
      double x = (int(bits.a) + 0.5) / 2147483648.0, y = (int(bits.b) + 0.5) / 2147483648.0;
      double radius = x * x + y * y;
      if (radius < 1) return x * sqrt(-2 * log(radius) / radius);
    }
  }

  // These two have rate 1. Take the logarithm where the shape can be far below one.
  DEVICE double gamma(double shape) { return shape < 1 ? exp(log_of_gamma(shape)) : large_gamma(shape); }
  DEVICE_CALL double log_of_gamma(double shape) {
    if (shape >= 1) return log(large_gamma(shape));
    double boosted = log(large_gamma(shape + 1));
    return boosted - exponential() / shape;
  }

  DEVICE double log_of_beta(double a, double b) {
    double log_a = log_of_gamma(a);
    return -softplus(log_of_gamma(b) - log_a);
  }

  // Gamma arrival times cut a large mean down to one that inversion can take. Stops at 2^30.
  DEVICE_CALL int poisson(double mean) {
    if (!(mean < 1073741824.0)) return 1 << 30;
    int count = 0;
    while (mean > 30) {
      int arrivals = int(0.875 * mean);
      double time = large_gamma(arrivals);
      if (time > mean) return count + binomial(arrivals - 1, mean / time);
      count += arrivals;
      mean -= time;
    }
    double term = exp(-mean), left = uniform() - term;
    for (int k = 1; left > 0 && term > 0; ++k, ++count) left -= term *= mean / k;
    return count;
  }

  // Halves the trials at the median order statistic, which has a beta law.
  DEVICE_CALL int binomial(int trials, double p) {
    int count = 0;
    while (trials > 16) {
      int rank = (trials + 1) / 2;
      double median = exp(log_of_beta(rank, trials + 1 - rank));
      if (median < p) {
        count += rank, trials -= rank, p = (p - median) / (1 - median);
      } else {
        trials = rank - 1, p /= median;
      }
    }
    for (; trials > 0; --trials) count += uniform() < p;
    return count;
  }

  DEVICE_CALL double large_gamma(double shape) {
    if (!(shape < 1e300)) return shape;
    double d = shape - 1.0 / 3, c = 1 / sqrt(9 * d);
    for (;;) {
      double x = normal(), root = 1 + c * x, cube = root * root * root, u = uniform();
      if (root <= 0) continue;
      if (u < 1 - 0.0331 * square(x * x) || log(u) < 0.5 * x * x + d * (1 - cube + log(cube)))
        return d * cube;
    }
  }
};
