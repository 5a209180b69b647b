// The terms w_jm f(y_ji | atom m) of a mixture, in some turns of rows.
#pragma once

#include "core/stage.cuh"
#include "team/turns.cuh"

// A likelihood sets this if its rows take few registers.
template <class Rows>
constexpr bool kIsLight = false;

// Outside these, a sum of terms needs its largest taken out.
constexpr float kLeastDensity = 1e-25f, kMostDensity = 1e30f;

// The least and the greatest that each lane has seen.
struct Extremes {
  F32 least = splat(1.0f), most = least;

  DEVICE void note(F32 x) { least = smaller(least, x), most = larger(most, x); }
  DEVICE Mask lie_in(float low, float high) const { return (least > low) & (most < high); }
};

template <class Rows, class Turns>
struct Terms {
  const Chain& chain;
  Turns turns;
  Several<Rows, Turns::kCount> rows;
  Several<SortedIndex, Turns::kCount> group;

  template <class Part>
  DEVICE Terms(const Chain& chain, const Part& part, Turns turns)
      : chain(chain),
        turns(turns),
        rows(turns.map([&](int i) { return Rows(chain, part, turns[i]); })),
        group(turns.map([&](int i) { return SortedIndex(turns[i], chain.row_group); })) {}

  DEVICE auto log_of(int atom, int slot) const {
    Array<float> log_weights = chain.log_weights_of(slot);
    return turns.map([&](int i) { return group[i].lookup(log_weights) + rows[i].log_density(atom); });
  }
  DEVICE auto log_of_dust() const {
    return turns.map(
        [&](int i) { return group[i].lookup(chain.log_dust) + turns[i].load(chain.log_predictive); });
  }
};
