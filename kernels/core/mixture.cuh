// The log likelihood of a tile's rows with their labels summed out.
#pragma once

#include "core/stage.cuh"

// log sum_i e^term(i) for i below `count`. `terms` is storage private to each lane.
template <class Term>
DEVICE F32 log_sum_of(Team team, Array<float> terms, int count, Term term) {
  F32 top = splat(kLogZero), total = F32{};
  for (int i = 0; i < count; ++i) {
    F32 value = term(i);
    team.remember(terms, i, value);
    top = larger(value, top);
  }
  for (int i = 0; i < count; ++i) total += fast_exp(team.recall(terms, i) - top);
  return top + log(total);
}

// Under the mixture of these atoms, and of the dust if there is any.
template <class Rows, class Part>
DEVICE_CALL double tile_log_likelihood(Task task, const Chain& chain, const Part& part, Range atoms) {
  Team team = task.team;
  Range tile = chain.tile(task.index);
  Array<float> terms = chain.logits.row(task.index, (chain.capacity + 1) * 32);
  int count = atoms.size();
  auto log_weights = [&](int i) {
    return i < count ? chain.log_weights_of(atoms.begin + i) : chain.log_dust;
  };
  F32 of_rows = F32{}, of_totals = F32{};
  for (Lanes at : team.lanes(tile)) {
    Rows rows(chain, part, at);
    SortedIndex group(at, chain.row_group);
    of_rows += at.keep(log_sum_of(team, terms, count + chain.has_dust, [&](int i) {
      F32 log_density = i < count ? rows.log_density(atoms.begin + i) : at.load(chain.log_predictive);
      return group.lookup(log_weights(i)) + log_density;
    }));
  }
  for (Lanes at : team.lanes({chain.row_group[tile.begin], chain.row_group[tile.end - 1] + 1})) {
    I32 begin = at.load(chain.group_start), end = at.load(chain.group_start.from(1));
    I32 held = select(end > tile.end, tile.end, end) - select(begin < tile.begin, tile.begin, begin);
    F32 log_total =
        log_sum_of(team, terms, count + chain.has_dust, [&](int i) { return at.load(log_weights(i)); });
    of_totals += at.keep(to_float(held) * log_total);
  }
  return double(team.sum(of_rows)) - team.sum(of_totals);
}

template <class Rows, class Part>
DEVICE void weigh_mixture(Task task, const Chain& chain, const Part& part) {
  double total = tile_log_likelihood<Rows>(task, chain, part, {0, chain.n_atoms[0]});
  task.team.write(chain.tile_score[task.index], total);
}
