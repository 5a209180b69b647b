// The sums of y and y^2 over the rows that a cluster has in a group, for atoms with a coordinate per group.
#pragma once

#include "likelihoods/normal_atoms.cuh"
#include "core/pieces.cuh"

template <class Part>
DEVICE void sum_pieces(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  for_each_piece(chain, task.index, [&](int group, Range rows) {
    Array<double> sums = part.piece_sums.row(task.index + group, 2 * chain.capacity);
    for (int k = 0; k < chain.n_clusters[0]; ++k) {
      if (chain.counts_of(k)[group] == 0) continue;
      F64 sum = F64{}, sum_of_squares = F64{};
      for (WideLanes at : team.wide(rows)) {
        F64 y = select(at.load(chain.labels) == double(k), at.load(part.y), 0.0);
        sum += y, sum_of_squares += y * y;
      }
      team.write(sums[2 * k], team.sum(sum));
      team.write(sums[2 * k + 1], team.sum(sum_of_squares));
    }
  });
}

// Zeros for a fresh atom.
template <class Part>
DEVICE NormalSums sums_in_group(const Chain& chain, const Part& part, int atom, int group) {
  NormalSums total{atom < chain.n_clusters[0] ? double(chain.counts_of(atom)[group]) : 0.0, 0, 0};
  if (total.n == 0) return total;
  Range pieces = pieces_of(chain, group);
  for (int piece = pieces.begin; piece < pieces.end; ++piece) {
    Array<double> sums = part.piece_sums.row(piece, 2 * chain.capacity);
    total.sum += sums[2 * atom], total.sum_of_squares += sums[2 * atom + 1];
  }
  return total;
}
