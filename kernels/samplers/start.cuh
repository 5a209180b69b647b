// The labels that a chain starts from.
#pragma once

#include "core/stage.cuh"

// Each row of a tile goes to the nearest of `count` rows. They are the seeds if there is room for all of
// those, and otherwise picked at random.
DEVICE_CALL void label_by_nearest(Task task, const Chain& chain, int count) {
  Team team = task.team;
  Array<int> centres = chain.tile_sizes.row(task.index, chain.n_slots());  // free until the tally
  int n_seeds = count >= chain.n_seeds ? chain.n_seeds : 0;
  for (int k : team.each(count)) {
    centres[k] = k < n_seeds ? chain.seed_rows[k] : task.random(0, k).below(chain.n_rows);
  }
  team.sync();
  for (WideLanes at : team.wide(chain.tile(task.index))) {
    F64 least = splat(1e300), label = F64{};
    for (int k = 0; k < count; ++k) {
      F64 distance = F64{};
      for (int axis = 0; axis < chain.n_axes; ++axis) {
        Array<double> values = chain.features.row(axis, chain.n_rows);
        distance += square(at.load(values) - values[centres[k]]);
      }
      // A row midway between two centres goes to the first, however the data's units were rounded.
      WideMask nearer = distance < (1 - 1e-9) * least;
      label = select(nearer, double(k), label), least = select(nearer, distance, least);
    }
    at.store(chain.labels, label);
  }
  if (task.index == 0) team.write(chain.n_atoms[0], count);
}
