// An atom as a point whose coordinates may be any real numbers, for the moves that follow gradients
// (samplers/moves/split_merge.cuh). A likelihood describes it with a struct:
//
//   struct Space {
//     static constexpr bool kBinned;  // whether a row is one value, and Rows has a constructor (part, F32)
//     DEVICE Space(Team, const Chain&, const Part&);
//     DEVICE Coordinate coordinate(int c) const;
//     DEVICE Range seen_by(int group) const;  // the coordinates that its rows depend on
//     DEVICE void read(Points points, int count) const;              // from the first atoms
//     DEVICE void write(Points points, int count, int first) const;  // to the atoms from `first` on
//     DEVICE F32 log_base(Lanes at, Points points, Points gradient) const;  // with its constant
//   };
//
// `read` and `write` are team loops, with no sync.
// Its Rows gain `F32 score(int atom, int c) const`, the derivative of `log_density` in a coordinate.
#pragma once

#include "core/stage.cuh"

// These only set the sizes of steps, so rough values serve.
struct Coordinate {
  float unit;        // the standard error that one row leaves
  float rows;        // how many rows of the data tell of it
  float prior_rows;  // what the base measure is worth
  bool is_scaled;    // the next coordinate is a log variance, whose root multiplies `unit`
};

// [coordinate, atom]
struct Points {
  Array<float> values;
  int width;
  DEVICE Array<float> operator[](int c) const { return values.row(c, width); }
};
