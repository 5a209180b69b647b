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
  for (Lanes at : team.lanes({rows.begin, middle})) {
    Words<U32> words = threefry(key, to_unsigned(at.index()), 0);
    at.store(bits, I32(words.a));
    Lanes twin{at.first - rows.begin + middle, rows.end};
    if (twin.first < twin.end) twin.store(bits, I32(words.b));
  }
  team.sync();
}

// P(c_ji = m) is proportional to w_jm f(y_ji | atom m), or to dust_j times the prior predictive of y_ji.
// The atoms on offer are atom_at(0), ..., atom_at(n_atoms - 1), and atom_of(label) does the same for lanes.
template <class Rows, class Part, class AtomAt, class AtomOf>
DEVICE void allocate_among(Task task, const Chain& chain, const Part& part, Range run, int n_atoms,
                           AtomAt atom_at, AtomOf atom_of, bool is_menu = false) {
  Team team = task.team;
  int choices = n_atoms + chain.has_dust, n_groups = chain.n_groups;
  Array<float> totals = chain.logits_of(task.index);
  for (Lanes at : team.lanes(run)) {
    Rows rows(chain, part, at);
    SortedIndex group(at, chain.row_group);
    auto each_logit = [&](auto visit) {
      for (int choice = 0; choice < n_atoms; ++choice) {
        int atom = atom_at(choice), slot = is_menu ? choice : atom;
        visit(choice, group.lookup(chain.log_weights.row(slot, n_groups)) + rows.log_density(atom));
      }
      if (chain.has_dust) visit(n_atoms, group.lookup(chain.log_dust) + at.load(chain.log_predictive));
    };
    F32 total = F32{};
    each_logit([&](int choice, F32 logit) { team.remember(totals, choice, total += fast_exp(logit)); });
    // Only a row far from every atom, or with many columns, needs its largest logit taken out.
    if (any_lane(at.active() & !((total > 1e-25f) & (total < 1e30f)))) {
      F32 top = splat(kLogZero);
      each_logit([&](int choice, F32 logit) {
        team.remember(totals, choice, logit);
        top = larger(logit, top);
      });
      total = F32{};
      for (int choice = 0; choice < choices; ++choice) {
        team.remember(totals, choice, total += fast_exp(team.recall(totals, choice) - top));
      }
    }
    F32 target = total * unit_interval(to_unsigned(at.load(chain.labels)));
    I32 label = I32{};
    for (int choice = 0; choice < choices - 1; ++choice) {
      label = select(team.recall(totals, choice) < target, label + 1, label);
    }
    at.store(chain.labels, select(label == n_atoms, kDust, atom_of(at, label)));
  }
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
    return allocate_among<Rows>(
        task, chain, part, tile, chain.n_atoms[0], [](int choice) { return choice; },
        [](Lanes, I32 label) { return label; });
  }
  Array<int> offered = chain.tile_sizes.row(task.index, chain.n_slots());  // free until the tally
  for (Range run{tile.begin, tile.begin}; run.end < tile.end; task.team.sync()) {
    int count = is_menu ? offer_menu(task.team, chain, tile, run, offered)
                        : offer_by_owner(task.team, chain, tile, run, offered);
    allocate_among<Rows>(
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
