// The fresh jumps of a generalised gamma process, of intensity mass s^(-1 - sigma) e^-s / Gamma(1 - sigma).
#pragma once

#include "core/dust.cuh"

// A jump is left in the dust if it would get fewer draws than this on average.
constexpr double kDustDraws = 0.01;
// Below this, sigma changes nothing that float32 can hold.
constexpr double kLeastSigma = 1e-8;

struct FreshJumps {
  int end;          // or kNoRoom
  double log_dust;  // the mean sum of the jumps left out, over `mass`
  bool coarse;      // whether the limit on their number left out more than kDustDraws would
};

// The jump above which the proposal has `mass / Gamma(1 - sigma)` times `tail` points. The proposal's
// intensity has e^-s above one, and s^(-1 - sigma) below; this form of its inverse holds down to sigma = 0.
template <class V, class S>
DEVICE V log_jump_at(V tail, S sigma) {
  V past_one = tail - S(0.36787944117144233);
  auto small = past_one >= S(0);
  return select(small, -log1p(sigma * fabs(past_one)) / sigma, log(-log(select(small, S(0.25), tail))));
}

// log P(Gamma(shape) < x), for x up to about 40.
DEVICE double log_gamma_cdf(double shape, double log_x) {
  double x = exp(log_x), sum = 1, term = 1;
  for (int i = 1; term > 1e-9 * sum; ++i) sum += term *= x / (shape + i);
  return shape * log_x - x + log(sum) - log_gamma(shape + 1);
}

// Limits on the mean number of fresh jumps. Each takes memory for every group, and a shared one time too.
DEVICE double most_shared_jumps(const Chain& chain) {
  double by_groups = clamp_to(1048576.0 / chain.n_groups, 256.0, 32768.0);
  return clamp_to(8192.0 + 8.0 * chain.n_clusters[0], 0.0, by_groups);
}
DEVICE double most_owned_jumps(const Chain& chain) {
  return clamp_to(5.0 * chain.n_groups, most_shared_jumps(chain), 32768.0);
}

// Writes them to log_jumps[first], .... A jump s gets `exposure` times s draws on average.
DEVICE_CALL FreshJumps draw_ngg_jumps(Team team, Key key, const Chain& chain, double mass, double sigma,
                                      double exposure, double limit, Array<float> proposals,
                                      Array<float> log_jumps, int first) {
  sigma = sigma > kLeastSigma ? sigma : kLeastSigma;
  double log_cut = exposure > kDustDraws / 30 ? log(kDustDraws / exposure) : log(30.0);
  double tail = log_cut > 0 ? exp(-exp(log_cut)) : exp(-1.0) + expm1(-sigma * log_cut) / sigma;
  double scale = mass * exp(-log_gamma(1 - sigma));
  bool coarse = scale * tail > limit;
  if (coarse) tail = limit / scale, log_cut = log_jump_at(tail, sigma);
  auto propose = [&](F32 place, F32 uniform) {
    F32 log_jump = log_jump_at(place * float(tail), float(sigma));
    F32 log_kept = select(log_jump > 0.0f, float(-1 - sigma) * log_jump, -exp(log_jump));
    return select(uniform < fast_exp(log_kept), log_jump, kLogZero);
  };
  int end = thin_jumps(team, key, chain, scale * tail, proposals, log_jumps, first, propose);
  return {end, log_gamma_cdf(1 - sigma, log_cut), coarse};
}
