// Gamma weights along a trajectory, in coordinates that carry them with their Dirichlet shapes.
//
// A Gamma(a) variate is S = G exp(-E / a), with G ~ Gamma(a + 1) and E exponential. The coordinates are
// x = -log E and z = sqrt(a + 1) log(G / (a + 1)), whose priors hardly depend on a.
#pragma once

#include "samplers/moves/moving_cells.cuh"

struct MovingGammas : MovingCells {
  DEVICE_CALL void start(Key key, bool splits) const {
    int held = count - splits, d = chain.n_groups;
    read_groups();
    for (WholeLanes at : team.whole(d)) {
      I32 group = at.index();
      // In x the masses grow as the shapes shrink.
      F32 gamma = at.load(of_groups(kGamma)), rows = large_cluster(at);
      F32 steepness = 1.0f + 2.0f / (float(count) * gamma);
      at.store(of_groups(kXSpeed), 1.0f / sqrt(1.0f + 0.2f * rows * square(steepness)));
      at.store(of_groups(kZSpeed), 1.0f / sqrt(1.0f + 0.15f * rows / (gamma + 1.0f)));
      F32 top = splat(kLogZero), sum = F32{}, log_odds = F32{};
      for (int m = 0; m < held; ++m) top = larger(log_held(at, m, held), top);
      for (int m = 0; m < held; ++m) sum += fast_exp(log_held(at, m, held) - top);
      F32 shift = draw_log_gamma(key.child(0), group, gamma * float(held)) - log(sum);
      if (splits) {
        log_odds = draw_log_gamma(key.child(1), group, 0.5f * gamma) -
                   draw_log_gamma(key.child(2), group, 0.5f * gamma);
      }
      Shape shape(at.load(of_groups(kGamma)));
      for (int m = 0; m < count; ++m) {
        if (m == pair) shape = shape.of_pair(splits ? 0.0f : 1.0f);
        F32 log_s = (log_held(at, m, held) - top) + shift;
        if (splits && m >= pair) log_s -= softplus(m == pair ? log_odds : -log_odds);
        // G - S is exponential, and independent of S.
        F32 log_rest = log(-log(draw_uniform(key.child(3 + 2 * m), group)));
        at.store(cells(kX)[m], -log(shape.a * softplus(log_rest - log_s)));
        at.store(cells(kZ)[m], shape.root * (log_add(log_s, log_rest) - log(shape.a + 1.0f)));
        Words<U32> bits = threefry(key.child(4 + 2 * m), to_unsigned(group), 0);
        at.store(cells(kXMomentum)[m], standard_normal(bits.a));
        at.store(cells(kZMomentum)[m], standard_normal(bits.b));
        at.store(cells(kExpectedCount)[m], 0.0f);
      }
    }
  }

  DEVICE void drift(float time, float progress) const {
    for (WholeLanes at : team.whole(chain.n_groups)) {
      F32 x_step = time * at.load(of_groups(kXSpeed)), z_step = time * at.load(of_groups(kZSpeed));
      F32 least = splat(1e30f), total = F32{};
      Shape shape(at.load(of_groups(kGamma)));
      for (int m = 0; m < count; ++m) {
        if (m == pair) shape = shape.of_pair(progress);
        F32 x = at.load(cells(kX)[m]) + x_step * at.load(cells(kXMomentum)[m]);
        F32 z = at.load(cells(kZ)[m]) + z_step * at.load(cells(kZMomentum)[m]), e = fast_exp(-x);
        at.store(cells(kX)[m], x), at.store(cells(kZ)[m], z);
        at.store(cells(kE)[m], e);
        at.store(cells(kG)[m], (shape.a + 1.0f) * fast_exp(z * shape.over_root));
        at.store(cells(kWeight)[m], e * shape.over_a);
        least = smaller(e * shape.over_a, least);
      }
      for (int m = 0; m < count; ++m) {
        F32 s = at.load(cells(kG)[m]) * fast_exp(least - at.load(cells(kWeight)[m]));
        at.store(cells(kWeight)[m], s);
        total += s;
      }
      total = 1.0f / total;
      for (int m = 0; m < count; ++m) at.store(cells(kWeight)[m], total * at.load(cells(kWeight)[m]));
    }
    team.sync();
  }

  DEVICE void kick(float time, float progress) const {
    for (WholeLanes at : team.whole(chain.n_groups)) {
      F32 x_step = time * at.load(of_groups(kXSpeed)), z_step = time * at.load(of_groups(kZSpeed));
      Shape shape(at.load(of_groups(kGamma)));
      for (int m = 0; m < count; ++m) {
        if (m == pair) shape = shape.of_pair(progress);
        F32 x_force = at.load(cells(kE)[m]) * (1.0f + pull(at, m) * shape.over_a) - 1.0f;
        F32 z_force = (pull(at, m) - at.load(cells(kG)[m])) * shape.over_root + shape.root;
        at.store(cells(kXMomentum)[m], at.load(cells(kXMomentum)[m]) + x_step * x_force);
        at.store(cells(kZMomentum)[m], at.load(cells(kZMomentum)[m]) + z_step * z_force);
      }
    }
  }

  DEVICE_CALL double log_density(float progress) const {
    F64 total = F64{};
    team.sync();
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 b = at.load(of_groups(kGamma)) + 1.0, sum = F64{};
      for (int m = 0; m < count; ++m) {
        if (m == pair) {
          b = (b - 1.0) * (0.5 + 0.5 * progress) + 1.0;
          sum += 2.0 * ((b - 0.5) * log(b) - b - log_gamma(b));
        }
        F64 x = at.load(cells(kX)[m]), y = at.load(cells(kZ)[m]) / sqrt(b);
        sum -= x + exp(-x) + b * (exp(y) - 1.0 - y);
        sum -= 0.5 * (square(at.load(cells(kXMomentum)[m])) + square(at.load(cells(kZMomentum)[m])));
      }
      total += at.keep(sum);
    }
    team.sync();
    return team.sum(total);
  }

  DEVICE_CALL void hold(bool merged) const {
    int d = chain.n_groups;
    for (WholeLanes at : team.whole(d)) {
      F32 top = splat(kLogZero);
      Shape shape(at.load(of_groups(kGamma)));
      for (int m = 0; m < count; ++m) {
        if (m == pair) shape = shape.of_pair(merged ? 0.0f : 1.0f);
        F32 log_s = log(at.load(cells(kG)[m])) - at.load(cells(kE)[m]) * shape.over_a;
        at.store(cells(kWeight)[m], log_s);
        top = larger(log_s, top);
      }
      for (int m = 0; at.first < d && m < count - merged; ++m) {
        F32 log_s = at.load(cells(kWeight)[m]) - top;
        if (merged && m == pair) log_s = log_add(log_s, at.load(cells(kWeight)[m + 1]) - top);
        Lanes{at.first, d}.store(moves.held_weights.row(m, d), log_s);
      }
    }
  }
};
