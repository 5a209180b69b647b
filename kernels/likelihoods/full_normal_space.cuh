// The coordinates of an atom of full_normal, as a chain of regressions:
//
//   y_i - mean_i ~ N(sum over j < i of slope_ij (y_j - mean_j), v_i)
//
// so that W_ii = v_i^-1/2 and W_ij = -slope_ij W_ii. They are each mean_i with its log v_i, then the slopes.
// With i counted from zero, the inverse Wishart makes v_i ~ InvGamma((df - d + 1 + i) / 2, scale_i / 2) and
// slope_ij ~ N(0, v_i / scale_j), all independent otherwise.
#pragma once

#include "core/coordinates.cuh"
#include "likelihoods/full_normal.cuh"
#include "likelihoods/gamma_base.cuh"

DEVICE int slope_coordinate(int d, int i, int j) { return 2 * d + triangle(i - 1, j); }

struct FullSpace {
  static constexpr bool kBinned = false;
  Team team;
  const FullNormal& part;
  int d;
  float rows, k0, df, log_constant;
  float slope_units[triangle(kMostColumns - 1)];

  DEVICE_CALL FullSpace(Team team, const Chain& chain, const FullNormal& part)
      : team(team),
        part(part),
        d(part.n_columns),
        rows(float(chain.n_rows)),
        k0(float(part.k0[0])),
        df(float(part.df[0])) {
    double total = 0.5 * d * log(part.k0[0]) - 0.5 * triangle(d) * kLogTwoPi;
    for (int i = 0; i < d; ++i) {
      total += log_gamma_peak(shape(i)) + 0.5 * (d - 1 - i) * log(part.scale[i]);
      for (int j = 0; j < i; ++j)
        slope_units[triangle(i - 1, j)] = float(sqrt(part.scale[i] / part.scale[j]));
    }
    log_constant = float(total);
  }
  DEVICE double shape(int i) const { return 0.5 * (part.df[0] - d + 1 + i); }

  DEVICE Coordinate coordinate(int c) const {
    if (c >= 2 * d) return {slope_units[c - 2 * d], rows, df, false};
    return c % 2 ? Coordinate{1.414f, rows, df, false} : Coordinate{1, rows, k0, true};
  }
  DEVICE Range seen_by(int) const { return {0, part.n_coordinates}; }

  DEVICE_CALL void read(Points points, int count) const {
    for (int atom : team.each(count)) {
      Array<float> w = part.whitener_of(atom);
      for (int i = 0; i < d; ++i) {
        points[2 * i][atom] = part.mean[atom * d + i];
        points[2 * i + 1][atom] = -2 * log(w[i * d + i]);
        for (int j = 0; j < i; ++j) points[slope_coordinate(d, i, j)][atom] = -w[i * d + j] / w[i * d + i];
      }
    }
  }
  DEVICE_CALL void write(Points points, int count, int first) const {
    for (int atom : team.each(count)) {
      Array<float> w = part.whitener_of(first + atom);
      float log_determinant = 0;
      for (int i = 0; i < d; ++i) {
        part.mean[(first + atom) * d + i] = points[2 * i][atom];
        log_determinant += points[2 * i + 1][atom];
        w[i * d + i] = exp(-0.5f * points[2 * i + 1][atom]);
        for (int j = 0; j < i; ++j) w[i * d + j] = -points[slope_coordinate(d, i, j)][atom] * w[i * d + i];
      }
      part.log_peak[first + atom] = -0.5f * (log_determinant + float(d * kLogTwoPi));
    }
  }

  DEVICE_CALL F32 log_base(Lanes at, Points points, Points gradient) const {
    auto shift = [&](int i) { return at.load(points[2 * i]) - float(part.m0[i]); };
    F32 total = splat(log_constant);
    for (int i = 0; i < d; ++i) {
      F32 log_variance = at.load(points[2 * i + 1]), precision = exp(-log_variance);
      F32 residual = shift(i), squares = F32{};
      for (int j = 0; j < i; ++j) residual -= at.load(points[slope_coordinate(d, i, j)]) * shift(j);
      F32 pull = k0 * precision * residual;
      at.store(gradient[2 * i], -pull);
      for (int j = 0; j < i; ++j) {
        int c = slope_coordinate(d, i, j);
        F32 slope = at.load(points[c]), shrinkage = float(part.scale[j]) * precision * slope;
        squares += shrinkage * slope;
        at.store(gradient[c], pull * shift(j) - shrinkage);
        at.store(gradient[2 * j], at.load(gradient[2 * j]) + pull * slope);
      }
      squares += pull * residual;
      float a = float(shape(i)), normals = 0.5f * float(i + 1);
      F32 gap = log(splat(0.5f * float(part.scale[i]) / a)) - log_variance, excess = exp(gap) - 1.0f;
      at.store(gradient[2 * i + 1], a * excess + 0.5f * squares - normals);
      total -= a * (excess - gap) + 0.5f * squares + normals * log_variance;
    }
    return total;
  }
};
