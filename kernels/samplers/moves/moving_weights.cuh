// The weights along a trajectory, under the prior's law of them.
#pragma once

#include "samplers/moves/moving_gammas.cuh"
#include "samplers/moves/moving_inverse_gaussians.cuh"

struct MovingWeights {
  MovingGammas gammas;
  bool are_gammas = !gammas.moves.prior->is_inverse_gaussian;

  DEVICE MovingInverseGaussians others() const { return {gammas}; }

  // Draws the coordinates and momenta given the held weights, of which a split shares out the last.
  DEVICE void start(Key key, bool splits) const {
    are_gammas ? gammas.start(key, splits) : others().start(key, splits);
  }

  // Moves the coordinates for a time, and works out the weights where that ends. Syncs.
  DEVICE void drift(float time, float progress) const {
    are_gammas ? gammas.drift(time, progress) : others().drift(time, progress);
  }

  DEVICE void kick(float time, float progress) const {
    are_gammas ? gammas.kick(time, progress) : others().kick(time, progress);
  }

  // The log density of the coordinates and momenta, but for what is the same all along a trajectory.
  DEVICE double log_density(float progress) const {
    return are_gammas ? gammas.log_density(progress) : others().log_density(progress);
  }

  // Makes these the held weights. A merge adds up the pair's.
  DEVICE void hold(bool merged) const { are_gammas ? gammas.hold(merged) : others().hold(merged); }
};
