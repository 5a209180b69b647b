// Splits a `normal` atom in two and merges two, keeping the mean and the variance of their mixture
// (Richardson and Green, "On Bayesian analysis of mixtures with an unknown number of components").
#pragma once

#include "likelihoods/normal.cuh"
#include "likelihoods/normal_atoms.cuh"

template <class Real>
struct NormalHalves {
  // An atom and its halves, of which the right one has `share` of the mass.
  struct Family {
    int whole, left, right;
    Real share;
  };

  // Of the halves' gap, in standard deviations of the whole, and of their log ratio of variances.
  static constexpr double kGapSd = 0.9, kLogRatioSd = 0.7;
  Team team;
  const Normal& atoms;
  Real m0 = Real(atoms.m0[0]), k0 = Real(atoms.k0[0]), a0 = Real(atoms.a0[0]), b0 = Real(atoms.b0[0]);

  DEVICE Real log_variance(int atom) const { return -2 * atoms.log_peak[atom] - Real(kLogTwoPi); }

  // False if the variance is out of range.
  DEVICE bool set(int atom, Real mean, Real variance) const {
    Real log_variance = variance > 0 ? log(variance) : kLogZero;
    if (!(log_variance > kLeastLogVariance && log_variance < kMostLogVariance)) return false;
    team.write(atoms.mean[atom], mean);
    team.write(atoms.variance[atom], variance);
    team.write(atoms.half_precision[atom], 0.5f / variance);
    team.write(atoms.log_peak[atom], -0.5f * (log_variance + Real(kLogTwoPi)));
    return true;
  }

  DEVICE void copy(int from, int to) const {
    team.write(atoms.mean[to], atoms.mean[from]);
    team.write(atoms.variance[to], atoms.variance[from]);
    team.write(atoms.half_precision[to], atoms.half_precision[from]);
    team.write(atoms.log_peak[to], atoms.log_peak[from]);
  }

  DEVICE Real within(Family f) const {
    return (1 - f.share) * atoms.variance[f.left] + f.share * atoms.variance[f.right];
  }

  DEVICE bool merge(Family f) const {
    Real left = atoms.mean[f.left], gap = atoms.mean[f.right] - left;
    return set(f.whole, left + f.share * gap, within(f) + f.share * (1 - f.share) * square(gap));
  }

  // The gap is in standard deviations of the whole.
  DEVICE bool split(Family f, Real gap, Real log_variance_ratio) const {
    Real mean = atoms.mean[f.whole], variance = atoms.variance[f.whole], ratio = exp(log_variance_ratio);
    gap *= sqrt(variance);
    Real left = (variance - f.share * (1 - f.share) * square(gap)) / (1 - f.share + f.share * ratio);
    return set(f.left, mean - f.share * gap, left) && set(f.right, mean + (1 - f.share) * gap, left * ratio);
  }

  DEVICE bool split(Random& random, Family f) const {
    double gap = kGapSd * random.normal();
    return split(f, gap, kLogRatioSd * random.normal());
  }

  // How likely a split is to give `atom` and each of the others, up to a factor.
  DEVICE F32 closeness(int atom, Lanes at, I32 others) const {
    F32 spread = 0.5f * (atoms.variance[atom] + at.gather(atoms.variance, others));
    F32 gap = square(atoms.mean[atom] - at.gather(atoms.mean, others)) / spread;
    F32 log_ratio = 2.0f * (atoms.log_peak[atom] - at.gather(atoms.log_peak, others));
    return exp(-gap - square(log_ratio)) + 1e-6f;
  }

  // The base measure's density of the halves over the whole's, with the Jacobian, but for a constant.
  DEVICE Real log_base_and_jacobian(Family f) const {
    auto log_base = [&](int atom) {
      Real spread = 2 * b0 + k0 * square(atoms.mean[atom] - m0);
      return -(a0 + 0.5f) * log_variance(atom) - spread * atoms.half_precision[atom];
    };
    return log_base(f.left) + log_base(f.right) - log_base(f.whole) + 1.5f * log_variance(f.whole) -
           log(within(f));
  }

  DEVICE double log_base_constant() const {
    return a0 * log(b0) + 0.5f * (log(k0) - Real(kLogTwoPi)) - log_gamma(atoms.a0[0]);
  }

  // Both of those, over the normal proposal.
  DEVICE double log_ratio(Family f) const {
    double gap = square(double(atoms.mean[f.right]) - atoms.mean[f.left]) / atoms.variance[f.whole];
    double apart =
        gap / square(kGapSd) + square((log_variance(f.right) - log_variance(f.left)) / kLogRatioSd);
    return log_base_and_jacobian(f) + log_base_constant() + log(2 * kPi * kGapSd * kLogRatioSd) + 0.5 * apart;
  }
};
