// The arrays of the jumps of split_merge.cuh, births.cuh and handover.cuh. Those that a trajectory works in
// have whole vectors of groups or of atoms, since a part of a vector is slow to store.
#pragma once

#include "core/coordinates.cuh"
#include "priors/hmfm.cuh"

struct SplitMerge {
  LINK(Hmfm, prior);
  LINK(void, likelihood);
  CONSTANT(double, rate);  // of splits, and of merges, for each three times that the stage runs
  CONSTANT(double, rate_on_rows);
  CONSTANT(int, n_steps);        // of a trajectory
  CONSTANT(int, tuning);         // the sweeps in which the step and the use of bins are chosen
  CONSTANT(int, many_atoms);     // from which births.cuh takes over
  CONSTANT(int, n_births);       // and deaths, tried in one run
  CONSTANT(double, tiny_gamma);  // below which handover.cuh acts
  CONSTANT(int, n_coordinates);
  CONSTANT(int, n_bins);  // a multiple of four, or zero
  INPUT(float, bin_values, n_bins);
  INPUT(float, bin_counts, n_bins, (groups + 31) / 32 * 32);
  STATE(double, log_step);
  STATE(int, n_tuned);
  STATE(int, homeward_tries);  // negative once they are over
  STATE(double, binning_error);

  SCRATCH(int, n_proposed);  // zero if there is nothing to test
  SCRATCH(double, rough_likelihood_gain);
  SCRATCH(double, margin_at_end);  // over the test's threshold
  SCRATCH(double, margin_on_way);
  SCRATCH(float, held_atoms, n_coordinates, (atoms + 31) / 32 * 32);
  SCRATCH(float, held_weights, atoms, groups);
  SCRATCH(float, closeness, (atoms + 31) / 32, 32);

  SCRATCH(float, atom_work, 5, n_coordinates, (atoms + 31) / 32, 32);
  SCRATCH(float, cell_work, 8, atoms, (groups + 31) / 32, 32);
  SCRATCH(float, group_work, 4, (groups + 31) / 32, 32);
  SCRATCH(float, bin_terms, 3 * atoms + (groups + 31) / 32 * 32, (n_bins + 31) / 32, 32);
  SCRATCH(float, bin_log_scale, (n_bins + 31) / 32, 32);
  SCRATCH(float, row_terms, atoms, n_coordinates + 2, 32);

  SCRATCH(float, log_mixture, rows);
  SCRATCH(float, log_total, groups);
  SCRATCH(float, shapes, 2 * groups);

  static DEVICE int padded(int count) { return (count + 31) / 32 * 32; }
  static DEVICE int in_vectors(int count) { return (count + kLanes - 1) / kLanes * kLanes; }
  DEVICE Points points(const Chain& chain, Array<float> values, int number = 0) const {
    int width = padded(chain.capacity);
    return {values.row(number, int64(n_coordinates) * width), width};
  }
  // As [atom, group].
  DEVICE Points cells(const Chain& chain, int number) const {
    int width = padded(chain.n_groups);
    return {cell_work.row(number, int64(chain.capacity) * width), width};
  }
};
