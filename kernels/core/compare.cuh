// The likelihood of each group's rows under each candidate set of weights that is open to it, with the labels
// summed out. No other stage of a prior needs the densities, and each likelihood compiles it. They
// are used as they are made: an array of them, by atom and row, would not fit in memory.
#pragma once

#include "core/stage.cuh"

DEVICE bool is_open(const Chain& chain, int group, int candidate) {
  return chain.candidate_rank[candidate] >= chain.least_rank[group];
}

// A row of `log_fit` for each piece of a group that lies in one tile.
DEVICE Array<float> fit_of_piece(const Chain& chain, int group, int tile) {
  return chain.log_fit.row(group + tile, chain.n_candidates);
}

// Remembers each atom's density over the prior predictive, or over the largest where that would overflow.
// Gives the prior predictive on that scale.
template <class Rows>
DEVICE F32 remember_densities(Team team, const Rows& rows, int n_atoms, F32 log_predictive,
                              Array<float> densities) {
  F32 log_scale = log_predictive;
  for (;;) {
    F32 top = splat(kLogZero);
    for (int atom = 0; atom < n_atoms; ++atom) {
      F32 log_density = rows.log_density(atom);
      top = larger(log_density, top);
      team.remember(densities, atom, fast_exp(log_density - log_scale));
    }
    Mask overflows = top - log_scale > 60.0f;
    if (!any_lane(overflows)) return fast_exp(log_predictive - log_scale);
    log_scale = select(overflows, top, log_scale);
  }
}

template <class Rows, class Part>
DEVICE void compare_piece(Task task, const Chain& chain, const Part& part, int group, Range piece) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], q = chain.n_candidates;
  Array<float> densities = chain.logits_of(task.index);
  Array<float> sums = chain.candidate_sums.row(task.index, q * 32), weights = chain.candidate_weights;
  Array<int> open = chain.open_candidates.row(task.index, q);
  team.sync();
  int n_open = team.compact(
      {0, q}, [&](int candidate) { return is_open(chain, group, candidate); },
      [&](int candidate, int rank) { open[rank] = candidate; });
  for (int i = 0; i < n_open; ++i) team.remember(sums, i, F32{});
  for (Lanes at : team.lanes(n_open > 1 ? piece : Range{})) {
    Rows rows(chain, part, at);
    // Without dust any scale serves, and the dust's weights are zero.
    F32 log_scale =
        chain.has_dust ? at.load(chain.log_predictive) : larger(rows.log_density(0), splat(kLogZero));
    F32 dust = remember_densities(team, rows, n_atoms, log_scale, densities);
    // Three at a time, so that each sum need not wait for its last term.
    for (int i = 0; i < n_open; i += 3) {
      int a = open[i], b = i + 1 < n_open ? open[i + 1] : a, c = i + 2 < n_open ? open[i + 2] : a;
      F32 of_a = splat(1e-37f), of_b = of_a, of_c = of_a;
      auto add = [&](Array<float> of_atom, F32 density) {
        of_a += of_atom[a] * density, of_b += of_atom[b] * density, of_c += of_atom[c] * density;
      };
      for (int atom = 0; atom < n_atoms; ++atom) add(weights.row(atom, q), team.recall(densities, atom));
      add(weights.row(n_atoms, q), dust);
      auto finish = [&](int slot, F32 mixture) {
        if (slot < n_open) team.remember(sums, slot, team.recall(sums, slot) + at.keep(log(mixture)));
      };
      finish(i, of_a), finish(i + 1, of_b), finish(i + 2, of_c);
    }
  }
  for (int i = 0; i < n_open; ++i) {
    team.write(fit_of_piece(chain, group, task.index)[open[i]], team.sum(team.recall(sums, i)));
  }
}

template <class Rows, class Part>
DEVICE void evaluate(Task task, const Chain& chain, const Part& part) {
  Range tile = chain.tile(task.index);
  for (int group = chain.row_group[tile.begin]; group <= chain.row_group[tile.end - 1]; ++group) {
    Range whole = chain.group(group);
    Range piece{whole.begin > tile.begin ? whole.begin : tile.begin,
                whole.end < tile.end ? whole.end : tile.end};
    compare_piece<Rows>(task, chain, part, group, piece);
  }
}
