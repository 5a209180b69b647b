// The stages that every likelihood gets from its density. It supplies a struct that holds a few rows:
//
//   struct Rows {
//     DEVICE Rows(const Chain&, const Part&, Lanes at);
//     DEVICE F32 log_density(int atom) const;
//   };
//
// The density may drop a term that depends on the row alone, if `log_predictive` drops it too. It may not
// read the labels.
#pragma once

#include "core/score.cuh"
#include "core/compare.cuh"
#include "core/menus.cuh"
#include "core/mixture.cuh"

// 32 random bits for each row, held in its label's place. Each call of the generator serves two rows.
DEVICE void draw_row_bits(Team team, Key key, Array<int> bits, Range rows) {
  int half = rows.size() / 2, middle = rows.end - half;
  in_turns(team, {rows.begin, middle}, [&](auto turns) {
    auto words = turns.map([&](int i) { return threefry(key, to_unsigned(turns[i].index()), 0); });
    turns.each([&](int i) {
      turns[i].store(bits, I32(words[i].a));
      Lanes twin{turns[i].first - rows.begin + middle, rows.end};
      if (twin.first < twin.end) twin.store(bits, I32(words[i].b));
    });
  });
  team.sync();
}

// For each row, the first choice whose running total, so_far(choice, turn), passes a uniform share of
// `total`.
template <class Turns, class Total, class SoFar>
DEVICE auto choose(Turns turns, Array<int> bits, Total total, int choices, SoFar so_far) {
  auto target = turns.map([&](int i) { return total[i] * unit_interval(to_unsigned(turns[i].load(bits))); });
  auto label = turns.all(I32{});
  for (int choice = 0; choice < choices - 1; ++choice)
    turns.each([&](int i) { label[i] = counted(label[i], so_far(choice, i) < target[i]); });
  return label;
}

// P(c_ji = m) is proportional to w_jm f(y_ji | atom m), or to dust_j times the prior predictive of y_ji.
// The atoms on offer are atom_at(0), ..., atom_at(n_atoms - 1), and atom_of(label) does the same for lanes.
template <class Rows, bool together, class Part, class AtomAt, class AtomOf>
DEVICE void allocate_among(Task task, const Chain& chain, const Part& part, Range run, int n_atoms,
                           AtomAt atom_at, AtomOf atom_of, bool is_menu = false) {
  Team team = task.team;
  int choices = n_atoms + chain.has_dust;
  Array<float> totals = chain.logits_of(task.index);
  in_turns<together>(team, run, [&](auto turns) {
    Terms<Rows, decltype(turns)> terms(chain, part, turns);
    auto place = [&](int choice, int i) { return choice * turns.kCount + i; };
    auto each_logit = [&](auto visit) {
      for (int choice = 0; choice < n_atoms; ++choice) {
        int atom = atom_at(choice);
        auto logit = terms.log_of(atom, is_menu ? choice : atom);
        turns.each([&](int i) { visit(place(choice, i), i, logit[i]); });
      }
      if (!chain.has_dust) return;
      auto logit = terms.log_of_dust();
      turns.each([&](int i) { visit(place(n_atoms, i), i, logit[i]); });
    };
    auto total = turns.all(F32{});
    each_logit([&](int slot, int i, F32 logit) { team.remember(totals, slot, total[i] += fast_exp(logit)); });
    Extremes extremes;
    turns.each([&](int i) { extremes.note(turns[i].keep(total[i], 1.0f)); });
    // Only a row far from every atom, or with many columns, needs its largest logit taken out.
    if (any_lane(!extremes.lie_in(kLeastDensity, kMostDensity))) {
      auto top = turns.all(splat(kLogZero));
      each_logit([&](int slot, int i, F32 logit) {
        team.remember(totals, slot, logit);
        top[i] = larger(logit, top[i]);
      });
      total = turns.all(F32{});
      for (int choice = 0; choice < choices; ++choice) {
        turns.each([&](int i) {
          total[i] += fast_exp(team.recall(totals, place(choice, i)) - top[i]);
          team.remember(totals, place(choice, i), total[i]);
        });
      }
    }
    auto label = choose(turns, chain.labels, total, choices,
                        [&](int choice, int i) { return team.recall(totals, place(choice, i)); });
    turns.each([&](int i) {
      turns[i].store(chain.labels, select(label[i] == n_atoms, kDust, atom_of(turns[i], label[i])));
    });
  });
}

// Where groups own many atoms, each run of rows is offered only the shared ones and its own groups'.
constexpr int kFewOwned = 16, kRunRows = 128;

// These two take the next run of a tile's rows, list the atoms on offer to it, and give their number.
DEVICE int offer_by_owner(Team team, const Chain& chain, Range tile, Range& run, Array<int> offered) {
  bool one_group = chain.row_group[run.end] == chain.row_group[tile.end - 1];
  run = {run.end, one_group || run.end + kRunRows > tile.end ? tile.end : run.end + kRunRows};
  int first = chain.row_group[run.begin], last = chain.row_group[run.end - 1];
  return team.compact(
      {0, chain.n_atoms[0]},
      [&](int atom) {
        int owner = chain.owner[atom];
        return (owner == kShared) | (uint32(owner - first) <= uint32(last - first));
      },
      [&](int atom, int rank) { offered[rank] = atom; });
}
DEVICE int offer_menu(Team team, const Chain& chain, Range tile, Range& run, Array<int> offered) {
  Menu menu(chain, chain.row_group[run.end]);
  int group_end = chain.group(menu.group).end;
  run = {run.end, group_end < tile.end ? group_end : tile.end};
  for (int slot : team.each(menu.length)) offered[slot] = menu.atom(slot);
  team.sync();
  return menu.length;
}

template <class Rows, class Part>
DEVICE void allocate(Task task, const Chain& chain, const Part& part) {
  Range tile = chain.tile(task.index);
  draw_row_bits(task.team, task.key(0), chain.labels, tile);
  bool is_menu = chain.uses_menus();
  if (!is_menu && chain.n_owned[0] <= kFewOwned) {
    return allocate_among<Rows, kIsLight<Rows>>(
        task, chain, part, tile, chain.n_atoms[0], [](int choice) { return choice; },
        [](Lanes, I32 label) { return label; });
  }
  Array<int> offered = chain.tile_sizes.row(task.index, chain.n_slots());  // free until the tally
  for (Range run{tile.begin, tile.begin}; run.end < tile.end; task.team.sync()) {
    int count = is_menu ? offer_menu(task.team, chain, tile, run, offered)
                        : offer_by_owner(task.team, chain, tile, run, offered);
    allocate_among<Rows, false>(
        task, chain, part, run, count, [&](int choice) { return offered[choice]; },
        [&](Lanes at, I32 label) { return at.gather(offered, select(label < count, label, 0)); }, is_menu);
  }
}

#define DENSITY_STAGE(name, function, Part, Rows)                                                          \
  DEVICE void name(Task task, const Chain& chain, const Part& part) { function<Rows>(task, chain, part); } \
  STAGE(name, Part, per_tile)

#define LIKELIHOOD(name, Part, Rows)                          \
  DENSITY_STAGE(name##_allocate, allocate, Part, Rows)        \
  DENSITY_STAGE(name##_evaluate, evaluate, Part, Rows)        \
  DENSITY_STAGE(name##_likelihood, weigh_mixture, Part, Rows) \
  DENSITY_STAGE(name##_score, score, Part, Rows)
