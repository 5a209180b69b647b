// Hyperpriors, and updates that serve any of them.
#pragma once

#include "core/random.cuh"

// The order is that of `Distribution.code` in Python.
enum Law { kFixed, kGamma, kScaledGamma, kInverseGamma, kBeta, kUniform, kNormal, kLogNormal };

// `a` and `b` are the law's two arguments. It is truncated to (low, high), which also keeps the
// hyperparameter within what the arithmetic can hold.
struct Hyperprior {
  double a, b, low, high;
  int law;

  DEVICE bool random() const { return law != kFixed; }
  DEVICE bool allows(double x) const { return x > low && x < high; }

  // Up to a constant, for double or F64 inside the bounds. `scale` multiplies a scaled gamma's rate.
  template <class V>
  DEVICE V log_density(V x, double scale = 1) const {
    switch (law) {
      case kGamma:
        return (a - 1) * log(x) - b * x;
      case kScaledGamma:
        return (a - 1) * log(x) - b * scale * x;
      case kInverseGamma:
        return -(a + 1) * log(x) - b / x;
      case kBeta:
        return (a - 1) * log(x) + (b - 1) * log1p(-x);
      case kNormal:
        return -0.5 * square((x - a) / b);
      case kLogNormal:
        return -0.5 * square((log(x) - a) / b) - log(x);
      default:
        return V{};
    }
  }
};

// One slice-sampling step on the real line (Neal, "Slice sampling": stepping out, then shrinking).
// Uniform code, so `log_density` may use team loops.
template <class LogDensity>
DEVICE double slice_step(Random& random, double x, double width, LogDensity log_density) {
  enum { kLevel, kLeft, kRight, kShrink };
  double level = -random.exponential(), left = x - width * random.uniform(), right = left + width;
  int left_steps = random.below(32), right_steps = 31 - left_steps;
  // A state machine calls the density from one place, so that it is inlined once.
  for (int phase = kLevel, turn = 0; turn < 200; ++turn) {
    if (phase == kLeft && left_steps == 0) phase = kRight;
    if (phase == kRight && right_steps == 0) phase = kShrink;
    double point = phase == kLevel ? x : phase == kLeft ? left : right;
    if (phase == kShrink) point = left + (right - left) * random.uniform();
    double height = log_density(point);
    bool inside = height > level;
    if (phase == kLevel) {
      level += height, phase = kLeft;
    } else if (phase == kShrink) {
      if (inside) return point;
      (point < x ? left : right) = point;
    } else if (!inside) {
      ++phase;
    } else if (phase == kLeft) {
      left -= width, --left_steps;
    } else {
      right += width, --right_steps;
    }
  }
  return x;
}

// Updates x from prior(x) exp(log_likelihood(x)): on the logit scale between finite bounds within
// [-1, 1], on the log scale if it is positive, and as it is otherwise.
template <class LogLikelihood>
DEVICE double update_hyper(Random& random, const Hyperprior& prior, double x, LogLikelihood log_likelihood) {
  if (!prior.random()) return x;
  bool bounded = prior.low >= -1 && prior.high <= 1, positive = !bounded && prior.low >= 0;
  double span = prior.high - prior.low;
  auto value_at = [&](double t) {
    return bounded ? prior.low + span / (1 + exp(-t)) : positive ? exp(t) : t;
  };
  double start = bounded ? log((x - prior.low) / (prior.high - x)) : positive ? log(x) : x;
  double end = slice_step(random, start, bounded ? 3.0 : 1.5, [&](double t) -> double {
    double value = value_at(t);
    if (!prior.allows(value)) return -1e300;
    double jacobian = bounded ? log((value - prior.low) * (prior.high - value)) : positive ? t : 0;
    return prior.log_density(value) + jacobian + log_likelihood(value);
  });
  return end == start ? x : value_at(end);
}

// Updates x from prior(x) x^power exp(-rate x).
DEVICE_CALL double update_gamma_form(Random& random, const Hyperprior& prior, double x, double power,
                                     double rate) {
  if (prior.law != kGamma) {
    return update_hyper(random, prior, x, [&](double value) { return power * log(value) - rate * value; });
  }
  double proposal = random.gamma(prior.a + power) / (prior.b + rate);
  return prior.allows(proposal) ? proposal : x;
}

// Updates x from prior(x) exp(linear x - precision x^2 / 2).
DEVICE_CALL double update_normal_form(Random& random, const Hyperprior& prior, double x, double linear,
                                      double precision) {
  if (prior.law != kNormal) {
    double mode = linear / precision;
    return update_hyper(random, prior, x,
                        [&](double value) { return -0.5 * precision * square(value - mode); });
  }
  precision += 1 / square(prior.b);
  double proposal = (linear + prior.a / square(prior.b)) / precision + random.normal() / sqrt(precision);
  return prior.allows(proposal) ? proposal : x;
}
