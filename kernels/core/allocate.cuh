// The stages that every likelihood gets from its density. It supplies a struct that holds a few rows:
//
//   struct Rows {
//     DEVICE Rows(const Chain&, const Part&, Lanes at);
//     DEVICE F32 log_density(int atom) const;
//   };
//
// The density may drop a term that depends on the row alone, if `log_predictive` drops it too.
#pragma once

#include "core/score.cuh"

// P(c_ji = m) is proportional to w_jm f(y_ji | atom m), or to dust_j times the prior predictive of y_ji.
template <class Rows, class Part>
DEVICE void allocate(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  int n_atoms = chain.n_atoms[0], choices = n_atoms + chain.has_dust;
  Array<float> logits = chain.logits.row(task.index, (chain.capacity + 1) * 32);
  Key key = task.key(0);
  for (Lanes at : team.lanes(chain.tile(task.index))) {
    Rows rows(chain, part, at);
    SortedIndex group(at, chain.row_group);
    F32 top = splat(kLogZero);
    for (int atom = 0; atom < n_atoms; ++atom) {
      F32 logit = group.lookup(chain.log_weights_of(atom)) + rows.log_density(atom);
      team.remember(logits, atom, logit);
      top = larger(logit, top);
    }
    if (chain.has_dust) {
      F32 logit = group.lookup(chain.log_dust) + at.load(chain.log_predictive);
      team.remember(logits, n_atoms, logit);
      top = larger(logit, top);
    }
    F32 total = F32{};
    for (int choice = 0; choice < choices; ++choice) {
      total += fast_exp(team.recall(logits, choice) - top);
      team.remember(logits, choice, total);
    }
    F32 target = total * draw_uniform(key, at.index());
    I32 label = I32{};
    for (int choice = 0; choice < choices - 1; ++choice) {
      label = select(team.recall(logits, choice) < target, label + 1, label);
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
