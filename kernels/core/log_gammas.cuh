// Gamma variates for a whole array.
#pragma once

#include "core/random.cuh"

// Replaces each shape in `cells` by the logarithm of a gamma variate of that shape. A lane whose first
// attempt is rejected owes that cell until it has a second debt, so that one more attempt serves many turns.
DEVICE_CALL void draw_log_gammas(Team team, Key key, Array<float> values, Range cells) {
  I32 owed_cell = I32{};
  F32 owed_shape = F32{};
  auto settle = [&] {
    scatter(owed_shape > 0.0f, values, owed_cell, draw_log_gamma(key, owed_cell, owed_shape, 1));
    owed_shape = F32{};
  };
  for (Lanes at : team.lanes(cells)) {
    F32 shape = at.load(values);
    Attempt first = try_log_gamma(key, at.index(), shape, 0);
    at.store(values, first.value);
    if (any_lane(first.rejected & (owed_shape > 0.0f))) settle();
    owed_cell = select(first.rejected, at.index(), owed_cell);
    owed_shape = select(first.rejected, shape, owed_shape);
  }
  if (any_lane(owed_shape > 0.0f)) settle();
}
