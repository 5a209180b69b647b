// A cell is one cluster of one draw. The losses read each item's cells in all draws, side by side.
#pragma once

#include "core/stage.cuh"

using int8 = signed char;

// From labels as [draw, item], which come in bytes where they fit. The tiles share out the items.
template <class Part>
DEVICE void number_cells(Task task, const Chain& chain, const Part& part) {
  int n_items = part.n_items, n_draws = part.n_draws, share = (n_items + chain.n_tiles - 1) / chain.n_tiles;
  Array<int> first_cell = part.first_cell;
  auto number = [&](auto labels) {
    for (int item = share * task.index; item < share * (task.index + 1) && item < n_items; ++item) {
      Array<int> cells = part.cells.row(item, n_draws);
      for (int draw : task.team.each(n_draws)) {
        cells[draw] = first_cell[draw] + labels[int64(draw) * n_items + item];
      }
    }
  };
  if (part.is_narrow) {
    number(part.narrow_labels);
  } else {
    number(part.labels);
  }
}
