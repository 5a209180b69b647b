// Sums over the rows of a group. A piece is the rows that a tile and a group share; its number is
// tile + group, which no other piece has.
#pragma once

#include "core/stage.cuh"

// Calls visit(group, rows) for each piece of a tile, in uniform code.
template <class Visit>
DEVICE void for_each_piece(const Chain& chain, int tile, Visit visit) {
  Range rows = chain.tile(tile);
  for (int group = chain.row_group[rows.begin]; group <= chain.row_group[rows.end - 1]; ++group) {
    Range all = chain.group(group);
    visit(group,
          Range{all.begin > rows.begin ? all.begin : rows.begin, all.end < rows.end ? all.end : rows.end});
  }
}

DEVICE int tile_of_row(const Chain& chain, int row) {
  int low = 0, high = chain.n_tiles;
  while (high - low > 1) {
    int middle = (low + high) / 2;
    (chain.tile_start[middle] <= row ? low : high) = middle;
  }
  return low;
}

DEVICE Range pieces_of(const Chain& chain, int group) {
  Range rows = chain.group(group);
  return {group + tile_of_row(chain, rows.begin), group + tile_of_row(chain, rows.end - 1) + 1};
}
