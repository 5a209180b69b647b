// The arrays of the weights along a trajectory, whatever their law. A group's weights are independent
// variates S of the shape a = gamma, over their sum. The last two atoms, if they are a pair, have
// a = gamma (1 + progress) / 2.
#pragma once

#include "samplers/moves/split_merge_arrays.cuh"

struct MovingCells {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  int count, pair;  // the atoms, and the first of the pair or else `count`

  enum { kX, kZ, kXMomentum, kZMomentum, kE, kG, kWeight, kExpectedCount };
  enum { kGamma, kSize, kXSpeed, kZSpeed };
  Points first_cells = moves.cells(chain, 0);
  int64 stride = first_cells.values.size;
  DEVICE Points cells(int number) const {
    return {{first_cells.values.data + number * stride, stride}, first_cells.width};
  }
  DEVICE Array<float> of_groups(int number) const {
    return moves.group_work.row(number, SplitMerge::padded(chain.n_groups));
  }

  struct Shape {
    F32 a, over_a, root, over_root;  // the roots are of a + 1
    DEVICE explicit Shape(F32 a) : a(a), over_a(1.0f / a), root(sqrt(a + 1.0f)), over_root(1.0f / root) {}
    DEVICE Shape of_pair(float progress) const { return Shape(a * (0.5f + 0.5f * progress)); }
  };

  // Syncs.
  DEVICE void read_groups() const {
    int d = chain.n_groups;
    for (WideLanes at : team.wide(SplitMerge::in_vectors(d))) {
      bool real = at.first < d;  // the groups that fill the last vector have no rows
      WideLanes inside{at.first, d};
      F64 gamma = real ? select(inside.active(), inside.load(moves.prior->gamma), 1.0) : splat(1.0);
      at.store(of_groups(kGamma), gamma);
      at.store(of_groups(kSize), real ? chain.group_sizes(inside) : F64{});
    }
    team.sync();
  }

  // Both of a new pair have that of the last held atom.
  DEVICE F32 log_held(WholeLanes at, int m, int held) const {
    int d = chain.n_groups;
    return at.first < d ? Lanes{at.first, d}.load(moves.held_weights.row(m < held ? m : m - 1, d)) : F32{};
  }

  // The rows of a group's larger clusters, which the coordinates' masses follow.
  DEVICE F32 large_cluster(WholeLanes at) const {
    F32 gamma = at.load(of_groups(kGamma));
    return at.load(of_groups(kSize)) * (gamma + 1.0f) / (float(count) * gamma + 1.0f);
  }

  // The derivative of the log likelihood in log S.
  DEVICE F32 pull(WholeLanes at, int m) const {
    return at.load(cells(kExpectedCount)[m]) - at.load(of_groups(kSize)) * at.load(cells(kWeight)[m]);
  }
};
