// The directing measure of a compound random measure, for each unit of its mass:
//
//   stable   c s^(-1 - sigma) ds,  c = sigma Gamma(phi) / (Gamma(sigma + phi) Gamma(1 - sigma))
//   beta     s^-1 (1 - s)^(phi - 1) ds  on (0, 1)
//
// A jump s is held as its position t on the real line: log s if stable, and logit s if beta.
#pragma once

#include "core/special.cuh"

// Below this position, log s and logit s agree to the last bit.
constexpr double kFarBelowOne = -40;

struct Directing {
  bool stable;
  double sigma, phi;  // sigma is zero for the beta measure

  template <class V>
  DEVICE V log_jump(V t) const {
    return stable ? t : -softplus(-t);
  }

  // The density of positions is exp(log_constant + log_shape).
  DEVICE F64 log_shape(F64 t) const { return stable ? -sigma * t : -phi * softplus(t); }
  DEVICE F32 log_shape(F32 t) const { return stable ? float(-sigma) * t : float(-phi) * softplus(t); }
  DEVICE_CALL double log_constant() const {
    return stable ? log(sigma) - log_rising(phi, sigma) - log_gamma(1 - sigma) : 0;
  }

  // Fresh jumps are proposed from an envelope of that density. The stable one is its own; the beta one's is
  // flat up to a knee and exponential from there.
  DEVICE double knee() const { return phi > 1 ? -log(phi) : 0; }
  DEVICE double decay() const { return stable ? sigma : phi / (1 + phi); }
  DEVICE F64 log_envelope(F64 t) const {
    return stable ? log_shape(t) : select(t > knee(), decay() * (knee() - t), 0.0);
  }
  // The logarithm of the envelope's integral from t up, without the constant; and its inverse.
  DEVICE_CALL double log_tail(double t) const {
    double past = t - (stable ? 0 : knee());
    return stable || past > 0 ? -decay() * past - log(decay()) : log(1 / decay() - past);
  }
  template <class V>
  DEVICE V position_with(V log_tail) const {
    V past = -(log_tail + log(decay())) / decay();
    return stable ? past : knee() + select(past > 0.0, past, 1 / decay() - exp(log_tail));
  }

  // The logarithm of the mean sum of the jumps below `edge`, without the constant.
  DEVICE_CALL double log_dust(double edge) const {
    if (stable) return (1 - sigma) * edge - log(1 - sigma);
    return edge < kFarBelowOne ? edge : log(-expm1(-phi * softplus(edge)) / phi);
  }

  // One of those jumps, picked in proportion to its size.
  DEVICE_CALL double pick_from_dust(double edge, double uniform) const {
    if (stable || edge < kFarBelowOne) return edge + log(uniform) / (1 - sigma);
    double log_rest = log1p(uniform * expm1(-phi * softplus(edge))) / phi;
    return log(-expm1(log_rest)) - log_rest;
  }
};
