// The log likelihood of a tile's rows with their labels summed out.
#pragma once

#include "core/menus.cuh"
#include "core/terms.cuh"

// The logarithm of a sum of exponentials. `terms` is storage private to each lane.
struct LogSum {
  Team team;
  Array<float> terms;
  int turn = 0, turns = 1;  // of the sums that share that storage
  F32 total = F32{};

  DEVICE void add(int i, F32 term) { team.remember(terms, i * turns + turn, term), total += fast_exp(term); }

  DEVICE F32 of_first(int count) const {
    if (!any_lane(!((total > kLeastDensity) & (total < kMostDensity)))) return log(total);
    F32 top = splat(kLogZero), scaled = F32{};
    for (int i = 0; i < count; ++i) top = larger(team.recall(terms, i * turns + turn), top);
    for (int i = 0; i < count; ++i) scaled += fast_exp(team.recall(terms, i * turns + turn) - top);
    return top + log(scaled);
  }
};

// log sum_i e^term(i) for i below `count`.
template <class Term>
DEVICE F32 log_sum_of(Team team, Array<float> terms, int count, Term term) {
  LogSum sum{team, terms};
  for (int i = 0; i < count; ++i) sum.add(i, term(i));
  return sum.of_first(count);
}

// Under the mixture of these atoms, and of the dust if there is any.
template <class Rows, class Part>
DEVICE double tile_log_likelihood(Task task, const Chain& chain, const Part& part, Range atoms) {
  Team team = task.team;
  Range tile = chain.tile(task.index);
  Array<float> terms = chain.logits_of(task.index);
  int count = atoms.size(), has_dust = chain.has_dust;
  auto log_weights = [&](int i) {
    return i < count ? chain.log_weights_of(atoms.begin + i) : chain.log_dust;
  };
  F32 of_rows = F32{}, of_totals = F32{};
  in_turns<kIsLight<Rows>>(team, tile, [&](auto turns) {
    Terms<Rows, decltype(turns)> of(chain, part, turns);
    auto sum = turns.map([&](int i) { return LogSum{team, terms, i, turns.kCount}; });
    auto add = [&](int m, auto term) { turns.each([&](int i) { sum[i].add(m, term[i]); }); };
    for (int m = 0, atom = atoms.begin; m < count; ++m, ++atom) add(m, of.log_of(atom, atom));
    if (has_dust) add(count, of.log_of_dust());
    turns.each([&](int i) { of_rows += turns[i].keep(sum[i].of_first(count + has_dust)); });
  });
  for (Lanes at : team.lanes({chain.row_group[tile.begin], chain.row_group[tile.end - 1] + 1})) {
    I32 begin = at.load(chain.group_start), end = at.load(chain.group_start.from(1));
    I32 held = select(end > tile.end, tile.end, end) - select(begin < tile.begin, tile.begin, begin);
    F32 log_total = log_sum_of(team, terms, count + has_dust, [&](int i) { return at.load(log_weights(i)); });
    of_totals += at.keep(to_float(held) * log_total);
  }
  return double(team.sum(of_rows)) - team.sum(of_totals);
}

template <class Rows, class Part>
DEVICE double log_likelihood_by_menus(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  Array<float> terms = chain.logits_of(task.index);
  F32 of_rows = F32{};
  for_each_piece(chain, task.index, [&](int group, Range piece) {
    Menu menu(chain, group);
    for (Lanes at : team.lanes(piece)) {
      Rows rows(chain, part, at);
      of_rows += at.keep(log_sum_of(team, terms, menu.length + 1, [&](int slot) {
        return slot < menu.length ? menu.log_weight(slot) + rows.log_density(menu.atom(slot))
                                  : chain.log_dust[group] + at.load(chain.log_predictive);
      }));
    }
  });
  return team.sum(of_rows);
}

template <class Rows, class Part>
DEVICE void weigh_mixture(Task task, const Chain& chain, const Part& part) {
  double total = chain.uses_menus() ? log_likelihood_by_menus<Rows>(task, chain, part)
                                    : tile_log_likelihood<Rows>(task, chain, part, {0, chain.n_atoms[0]});
  task.team.write(chain.tile_score[task.index], total);
}
