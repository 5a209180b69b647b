// What the coordinates of atoms with a correlated base measure share (core/coordinates.cuh).
#pragma once

#include "core/coordinates.cuh"
#include "likelihoods/correlation.cuh"

// The log density of z ~ N(0, R), where z(j) gives a coordinate. visit(j, z_j, (R^-1 z)_j) sees each in turn.
template <class Z, class Visit>
DEVICE F32 correlated_log_density(const Correlated& base, Z z, Visit visit) {
  F32 total = splat(float(base.log_determinant + base.d * kLogTwoPi));
  for (int j = 0; j < base.d; ++j) {
    F32 own = z(j), pull = F32{};
    for (int i = 0; i < base.d; ++i) pull += float(base.inverse[j * base.d + i]) * z(i);
    visit(j, own, pull);
    total += own * pull;
  }
  return -0.5f * total;
}

// Atoms whose means are m0_j + s0_j z_j. `Law` gives m0(j), s0(j), the kernel's sd(j), rows(j) and seen_by.
template <class Part, class Law>
struct MeansSpace : Law {
  static constexpr bool kBinned = false;
  Team team;
  const Part& part;
  Correlated base;
  float log_scale = 0;

  DEVICE MeansSpace(Team team, const Chain& chain, const Part& part)
      : Law{chain, part}, team(team), part(part), base(team, chain, part, Law::size()) {
    for (int j = 0; j < base.d; ++j) log_scale += float(log(Law::s0(j)));
  }

  DEVICE Coordinate coordinate(int j) const {
    float sd = float(Law::sd(j));
    return {sd, float(Law::rows(j)), square(sd / float(Law::s0(j))) * float(base.inverse[j * (base.d + 1)]),
            false};
  }

  DEVICE void read(Points points, int count) const {
    for (int atom : team.each(count)) {
      for (int j = 0; j < base.d; ++j) points[j][atom] = part.mean[atom * base.d + j];
    }
  }
  DEVICE void write(Points points, int count, int first) const {
    for (int atom : team.each(count)) {
      for (int j = 0; j < base.d; ++j) {
        part.mean[(first + atom) * base.d + j] = points[j][atom];
        base.z(first + atom)[j] = (points[j][atom] - Law::m0(j)) / Law::s0(j);
      }
    }
  }

  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    auto z = [&](int j) { return (at.load(points[j]) - float(Law::m0(j))) * float(1 / Law::s0(j)); };
    auto slope = [&](int j, F32, F32 pull) { at.store(gradient[j], pull * float(-1 / Law::s0(j))); };
    return correlated_log_density(base, z, slope) - log_scale;
  }
};
