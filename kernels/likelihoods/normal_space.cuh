// The coordinates of a normal atom: its mean and its log variance.
#pragma once

#include "core/coordinates.cuh"
#include "likelihoods/normal_atoms.cuh"

// The distribution of a log variance whose variance is InvGamma(a0, b0).
struct LogVarianceBase {
  float a0, b0, log_constant;

  template <class Part>
  DEVICE explicit LogVarianceBase(const Part& part)
      : a0(float(part.a0[0])), b0(float(part.b0[0])), log_constant(float(log_gamma_peak(part.a0[0]))) {}

  DEVICE F32 log_density(F32 log_variance, F32& slope) const {
    F32 gap = log(splat(b0 / a0)) - log_variance, excess = exp(gap) - 1.0f;
    slope = a0 * excess;
    Mask in_range = (log_variance > kLeastLogVariance) & (log_variance < kMostLogVariance);
    return select(in_range, log_constant - a0 * (excess - gap), kLogZero);
  }
};

// With the base measure of `normal`.
template <class Part>
struct NormalSpace {
  static constexpr bool kBinned = true;
  Team team;
  const Part& part;
  LogVarianceBase variances;
  float rows, m0, k0, log_constant;

  DEVICE NormalSpace(Team team, const Chain& chain, const Part& part)
      : NormalSpace(team, part, chain.n_rows, part.k0[0]) {}
  DEVICE NormalSpace(Team team, const Part& part, double rows, double precision)
      : team(team),
        part(part),
        variances(part),
        rows(float(rows)),
        m0(float(part.m0[0])),
        k0(float(precision)),
        log_constant(float(0.5 * (log(precision) - kLogTwoPi))) {}

  DEVICE Coordinate coordinate(int c) const {
    return c == 0 ? Coordinate{1, rows, k0, true} : Coordinate{1.414f, rows, 2 * variances.a0, false};
  }
  DEVICE Range seen_by(int) const { return {0, 2}; }

  DEVICE void read(Points points, int count) const {
    for (Lanes at : team.lanes(count)) {
      at.store(points[0], at.load(part.mean));
      at.store(points[1], -2.0f * at.load(part.log_peak) - float(kLogTwoPi));
    }
  }
  DEVICE void write(Points points, int count, int first) const {
    for (Lanes at : team.lanes(count)) {
      F32 log_variance = at.load(points[1]), variance = exp(log_variance);
      at.store(part.mean.from(first), at.load(points[0]));
      at.store(part.variance.from(first), variance);
      at.store(part.half_precision.from(first), 0.5f / variance);
      at.store(part.log_peak.from(first), -0.5f * (log_variance + float(kLogTwoPi)));
    }
  }

  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    F32 shift = at.load(points[0]) - m0, log_variance = at.load(points[1]), slope;
    F32 pull = k0 * exp(-log_variance) * shift, of_variance = variances.log_density(log_variance, slope);
    at.store(gradient[0], -pull);
    at.store(gradient[1], slope + 0.5f * (pull * shift - 1.0f));
    return of_variance + log_constant - 0.5f * (pull * shift + log_variance);
  }
};
