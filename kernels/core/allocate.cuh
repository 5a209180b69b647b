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
template <class Rows, class Part>
DEVICE void allocate(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], choices = n_atoms + chain.has_dust, n_groups = chain.n_groups;
  Array<float> totals = chain.logits.row(task.index, (chain.capacity + 1) * 32);
  Range tile = chain.tile(task.index);
  draw_row_bits(team, task.key(0), chain.labels, tile);
  for (Lanes at : team.lanes(tile)) {
    Rows rows(chain, part, at);
    SortedIndex group(at, chain.row_group);
    auto each_logit = [&](auto visit) {
      for (int atom = 0; atom < n_atoms; ++atom) {
        visit(atom, group.lookup(chain.log_weights.row(atom, n_groups)) + rows.log_density(atom));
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
    at.store(chain.labels, select(label == n_atoms, kDust, label));
  }
}

// log_densities[atom, row], for a prior that needs the likelihood with the labels summed out.
template <class Rows, class Part>
DEVICE void evaluate(Task task, const Chain& chain, const Part& part) {
  int n_atoms = chain.n_atoms[0];
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    Rows rows(chain, part, at);
    for (int atom = 0; atom < n_atoms; ++atom) {
      at.store(chain.log_densities.row(atom, chain.n_rows), rows.log_density(atom));
    }
  }
}

#define DENSITY_STAGE(name, function, Part, Rows)                                                          \
  DEVICE void name(Task task, const Chain& chain, const Part& part) { function<Rows>(task, chain, part); } \
  STAGE(name, Part, per_tile)

#define LIKELIHOOD(name, Part, Rows)                   \
  DENSITY_STAGE(name##_allocate, allocate, Part, Rows) \
  DENSITY_STAGE(name##_evaluate, evaluate, Part, Rows) \
  DENSITY_STAGE(name##_score, score, Part, Rows)
