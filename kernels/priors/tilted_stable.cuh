// The total mass of a generalised gamma process: an exponentially tilted stable variate X, with
// E exp(-x X) = exp(-mean ((1 + x)^sigma - 1) / sigma). At sigma = 0 it is Gamma(mean, 1).
//
// The sampler is that of Qu, Dassios and Zhao ("Random variate generation for exponential and gamma tilted
// stable distributions"), in logarithms. With c = mean (1 - sigma) / sigma, Zolotarev's representation gives
// X an angle U in (0, pi) and a partner E, tied by (X / mean)^sigma (E / c)^(1 - sigma) = zeta(U), where
//
//   zeta(u) = sinc(sigma u)^sigma sinc((1 - sigma) u)^(1 - sigma) / sinc(u).
//
// One of X ~ Gamma(mean) and E ~ Gamma(c + 1) is proposed with U, and the other decides. A third of the
// proposals or more are accepted, whatever the arguments.
#pragma once

#include "priors/ngg_jumps.cuh"

struct TiltedStable {
  static constexpr int kTerms = 10;
  float sigma, rest;  // rest = 1 - sigma
  float series[kTerms];

  DEVICE explicit TiltedStable(double index) : sigma(float(index)), rest(float(1 - index)) {
    // (zeta(2k) - 1) / k, with Riemann's zeta.
    const double tail[kTerms] = {6.449340668e-1, 4.116161686e-2, 5.781020661e-3, 1.019339049e-3,
                                 1.989150256e-4, 4.101442555e-5, 8.749733580e-6, 1.910282426e-6,
                                 4.241436961e-7, 9.539620339e-8};
    double power = index, rest_power = 1 - index;
    for (int k = 0; k < kTerms; ++k) {
      power *= square(index), rest_power *= square(1 - index);
      series[k] = float(tail[k] * (1 - power - rest_power));
    }
  }

  // log zeta(pi v), by Euler's product for the sine: its first factor, and a series for the others. Every
  // term is positive, so the result keeps its digits when divided by a small sigma.
  DEVICE F32 log_zeta(F32 v) const {
    float s = sigma < rest ? sigma : rest;
    F32 v2 = v * v, odds = v2 / ((1.0f - v) * (1.0f + v)), sum = F32{};
    for (int k = kTerms - 1; k >= 0; --k) sum = (sum + series[k]) * v2;
    return sum + (1 - s) * log1p(s * (2 - s) * odds) + s * log1p((1 - s * s) * odds);
  }

  // log X for each index. A mean below 1e-30 gives kLogZero.
  DEVICE F32 draw_log(Key key, I32 index, F32 log_mean) const {
    Mask pending = log_mean > -69.0f;
    F32 result = splat(kLogZero);
    if (!any_lane(pending)) return result;
    log_mean = select(pending, log_mean, 0.0f);
    F32 mean = exp(log_mean);
    if (sigma < kLeastSigma) return select(pending, draw_log_gamma(key, index, mean), result);
    F32 c = mean * (rest / sigma);
    Mask by_x = c > (sigma < 0.5f ? 0.5f + 2 * sigma : 1e38f);
    F32 shape = select(by_x, mean, c + 1.0f), power = select(by_x, c + 1.0f, mean);
    F32 centre = select(by_x, log_mean, log(c)), log_power = select(by_x, log1p(c), log_mean);
    F32 offset = select(by_x, log1p(1.0f / c), 0.0f);
    F32 own = select(by_x, sigma, rest), other = select(by_x, 1 / rest, 1 / sigma);
    // log zeta(u) is at least sigma (1 - sigma) u^2 / 2, so a half normal bounds the angle's density.
    F32 spread = float(1 / kPi) / sqrt(mean * rest);
    Mask narrow = spread < 0.7979f;
    for (int attempt = 0; any_lane(pending); ++attempt) {
      F32 log_gamma = draw_log_gamma(key.child(2 * attempt), index, shape);
      Words<U32> bits = threefry(key.child(2 * attempt + 1), to_unsigned(index), 0);
      F32 normal = any_lane(narrow & pending) ? select(narrow, standard_normal(bits.a), 0.0f) : F32{};
      F32 v = select(narrow, fabs(normal) * spread, unit_interval(bits.a));
      F32 zeta = log_zeta(smaller(v, splat(0.99999994f)));
      // The log of the deciding variate over `power`, and power (e^r - 1 - r).
      F32 r = (zeta - own * (log_gamma - centre)) * other - offset;
      F32 near = r * r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)))));
      F32 cost = select(fabs(r) < 0.25f, power * near, exp(log_power + r) - power * (1.0f + r));
      cost += mean * (1 / sigma) * zeta - 0.5f * normal * normal;
      result = select(pending, select(by_x, log_gamma, log_mean + r), result);
      pending = pending & ((v >= 1.0f) | (-log1p(-unit_interval(bits.b)) < cost));
    }
    return result;
  }
};
