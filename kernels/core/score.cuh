// How well the atoms predict the data, for the warm-up's search (samplers/moves/search.cu).
//
// Each row is predicted from the earlier rows of its group: the group's weights start at
// exp(log_base_weights), and every row adds its responsibilities to them. So the score cannot gain by
// overfitting the groups' weights, as a likelihood given those weights would.
#pragma once

#include "core/stage.cuh"

constexpr int kScoredRows = 16;  // at a time; the product of that many densities cannot underflow

// densities[atom, row - rows.begin], each row's scaled to a largest of one. Returns the log of the scales.
template <class Rows, class Part>
DEVICE float scaled_densities(Team team, const Chain& chain, const Part& part, Range rows,
                              Array<float> densities) {
  F32 log_scale = F32{};
  team.sync();
  for (Lanes at : team.lanes(rows)) {
    Rows these(chain, part, at);
    Lanes slot{at.first - rows.begin, rows.size()};
    F32 top = splat(kLogZero);
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
      F32 log_density = these.log_density(atom);
      slot.store(densities.row(atom, kScoredRows), log_density);
      top = larger(log_density, top);
    }
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
      Array<float> values = densities.row(atom, kScoredRows);
      slot.store(values, fast_exp(smaller(slot.load(values) - top, F32{})));
    }
    log_scale += at.keep(top);
  }
  team.sync();
  return team.sum(log_scale);
}

template <class Rows, class Part>
DEVICE void score(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  Range tile = chain.tile(task.index);
  int n_atoms = chain.n_atoms[0];
  Array<float> densities = chain.logits_of(task.index);
  Array<float> weights = chain.tile_weights.row(task.index, chain.n_slots());
  double log_total = 0;
  float mass = 0;
  for (int first = tile.begin; first < tile.end; first += kScoredRows) {
    Range rows{first, first + kScoredRows < tile.end ? first + kScoredRows : tile.end};
    log_total += scaled_densities<Rows>(team, chain, part, rows, densities);
    double product = 1;
    for (int row = rows.begin; row < rows.end; ++row) {
      if (row == tile.begin || chain.row_group[row] != chain.row_group[row - 1]) {
        mass = 0;
        for (int k : team.each(n_atoms)) mass += weights[k] = exp(chain.log_base_weights[k]);
        mass = team.sum(mass);
      }
      Array<float> of_row = densities.from(row - first);
      float density = 0;
      for (int k : team.each(n_atoms)) density += weights[k] * of_row[k * kScoredRows];
      density = team.sum(density);
      float share = 1 / density;
      for (int k : team.each(n_atoms)) weights[k] *= 1 + share * of_row[k * kScoredRows];
      product *= density / mass++;
    }
    log_total += log(product);
  }
  team.write(chain.tile_score[task.index], log_total);
}
