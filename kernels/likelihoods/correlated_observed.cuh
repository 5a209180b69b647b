// The arrays of the likelihood correlated_observed. A *value* is a distinct value of one group.
#pragma once

#include "core/stage.cuh"

// The coordinate of an atom that its group has not drawn.
constexpr int kUnseen = -1;

struct CorrelatedObserved {
  CONSTANT(int, n_values);
  CONSTANT(int, n_first);  // the first group's values come first, and each group's by falling count
  HYPER(m0);
  HYPER(s0);
  HYPER(rho);
  INPUT(double, value, n_values);
  INPUT(int, count, n_values);
  INPUT(int, value_row, n_values);  // one that has it
  INPUT(int, value_index, rows);
  KEPT(int, seen, atoms, groups);    // the value that each coordinate is, or kUnseen
  TRACE(double, next_mean, groups);  // of a group's next value
  TRACE(double, next_new, groups);   // the chance that it is new to that group
  SCRATCH(int, place, n_values);     // the atom that each value takes in this sweep, or kDust

  DEVICE Range values_of(int group) const { return {group ? n_first : 0, group ? n_values : n_first}; }
  DEVICE int cluster_of(const Chain& chain, int v) const { return chain.labels[value_row[v]]; }
};
