// Inverse Gaussian weights along a trajectory. Like gamma variates, they add up when their means a do.
//
// y = log(S / a) has the density sqrt(a) exp(-y / 2 - a (cosh y - 1)). The one coordinate is
// z = sqrt(a + 1) (y - log(a / (a + 1))), whose prior hardly depends on a. The held weights are S / gamma.
#pragma once

#include "core/inverse_gaussian.cuh"
#include "samplers/moves/moving_cells.cuh"

struct MovingInverseGaussians : MovingCells {
  enum { kY = kG, kLogHeld = kE };

  struct Scale : Shape {
    F32 centre;      // of y
    float log_part;  // log(a / gamma)
    DEVICE Scale(F32 gamma, float part)
        : Shape(gamma * part), centre(log(a / (a + 1.0f))), log_part(log(part)) {}
  };

  DEVICE_CALL void start(Key key, bool splits) const {
    int held = count - splits, d = chain.n_groups;
    read_groups();
    for (WholeLanes at : team.whole(d)) {
      F32 gamma = at.load(of_groups(kGamma));
      at.store(of_groups(kZSpeed), 1.0f / sqrt(1.0f + 0.15f * large_cluster(at) / (gamma + 1.0f)));
      Scale scale(gamma, 1);
      for (int m = 0; m < count; ++m) {
        F32 log_s = log_held(at, m, held);
        if (splits && m >= pair) {
          // Given the sum of the halves, sinh(log odds / 2) is normal.
          F32 normal = draw_normal(key.child(0), at.index());
          F32 size = 2.0f * arcsinh_of_size(normal * exp(0.5f * log_s) / sqrt(gamma));
          log_s -= softplus(select((m == pair ? normal : -normal) > 0.0f, size, -size));
          scale = Scale(gamma, 0.5f);
        }
        at.store(cells(kZ)[m], scale.root * (log_s - scale.log_part - scale.centre));
        at.store(cells(kZMomentum)[m], draw_normal(key.child(1 + m), at.index()));
        at.store(cells(kExpectedCount)[m], 0.0f);
      }
    }
  }

  DEVICE_CALL void drift(float time, float progress) const {
    for (WholeLanes at : team.whole(chain.n_groups)) {
      F32 step = time * at.load(of_groups(kZSpeed)), top = splat(kLogZero), total = F32{};
      Scale scale(at.load(of_groups(kGamma)), 1);
      for (int m = 0; m < count; ++m) {
        if (m == pair) scale = Scale(scale.a, 0.5f + 0.5f * progress);
        F32 z = at.load(cells(kZ)[m]) + step * at.load(cells(kZMomentum)[m]);
        F32 y = scale.centre + z * scale.over_root;
        at.store(cells(kZ)[m], z), at.store(cells(kY)[m], y);
        at.store(cells(kLogHeld)[m], y + scale.log_part);
        top = larger(y + scale.log_part, top);
      }
      for (int m = 0; m < count; ++m) {
        F32 s = fast_exp(at.load(cells(kLogHeld)[m]) - top);
        at.store(cells(kWeight)[m], s);
        total += s;
      }
      total = 1.0f / total;
      for (int m = 0; m < count; ++m) at.store(cells(kWeight)[m], total * at.load(cells(kWeight)[m]));
    }
    team.sync();
  }

  DEVICE_CALL void kick(float time, float progress) const {
    for (WholeLanes at : team.whole(chain.n_groups)) {
      F32 step = time * at.load(of_groups(kZSpeed));
      Shape shape(at.load(of_groups(kGamma)));
      for (int m = 0; m < count; ++m) {
        if (m == pair) shape = shape.of_pair(progress);
        F32 e = fast_exp(at.load(cells(kY)[m]));
        F32 force = (pull(at, m) - 0.5f - 0.5f * shape.a * (e - 1.0f / e)) * shape.over_root;
        at.store(cells(kZMomentum)[m], at.load(cells(kZMomentum)[m]) + step * force);
      }
    }
  }

  DEVICE_CALL double log_density(float progress) const {
    F64 total = F64{};
    team.sync();
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 a = at.load(of_groups(kGamma)), centre = log(a / (a + 1.0)), sum = F64{};
      for (int m = 0; m < count; ++m) {
        if (m == pair) a *= 0.5 + 0.5 * progress, centre = log(a / (a + 1.0));
        F64 offset = at.load(cells(kZ)[m]) / sqrt(a + 1.0), e = exp(centre + offset);
        sum -= 0.5 * (offset + a * (e - 2.0 + 1.0 / e) + square(at.load(cells(kZMomentum)[m])));
      }
      total += at.keep(sum);
    }
    team.sync();
    return team.sum(total);
  }

  DEVICE_CALL void hold(bool merged) const {
    int d = chain.n_groups;
    for (Lanes at : team.lanes(d)) {
      for (int m = 0; m < count - merged; ++m) {
        F32 log_s = at.load(cells(kLogHeld)[m]);
        if (merged && m == pair) log_s = log_add(log_s, at.load(cells(kLogHeld)[m + 1]));
        at.store(moves.held_weights.row(m, d), log_s);
      }
    }
  }
};
