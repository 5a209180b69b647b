// The moves that serve any prior whose partition law has a factor for each cluster. A *rule* gives the ratios
// of those factors, for one more row of the group that it has entered:
//
//   DEVICE F64 log_join(F64 own, F64 rest, F64 mark) const;
//       in a cluster with `own` rows of that group and `rest` of the others, not both zero
//   DEVICE double log_opening(Random&, int slot, int n_others) const;
//       in a cluster of its own, beside `n_others`
#pragma once

#include "samplers/marginal/seating.cuh"

struct Rule {
  DEVICE void enter(int) {}
  DEVICE void leave(Random&, int) {}
};

// A normalised generalised gamma process (ngg_level.cuh), which takes no note of the groups.
struct NggRule : Rule {
  double sigma, log_mass;
  DEVICE NggRule(double sigma, double log_mass) : sigma(sigma), log_mass(log_mass) {}
  DEVICE F64 log_join(F64 own, F64 rest, F64) const { return log(own + rest - sigma); }
  DEVICE double log_opening(Random&, int, int) const { return log_mass; }
};

// Metropolis moves that exchange the group's rows between two clusters, one of which may have none or be new.
// Row by row, large clusters of different groups would stay paired as they began, and with them the sign of a
// correlation. The rule counts `own` of the group's units in a slot, out of `all`; they are rows or tables.
// exchanged(k, l) follows each move. False if there is no room.
template <class AnyRule, class Exchanged>
DEVICE bool exchange_rows(Random& random, Seating& seating, const AnyRule& rule, Array<int> own,
                          Array<int> all, Exchanged exchanged) {
  Team team = seating.team;
  const Seats& seats = seating.seats;
  Array<int> labels = seating.chain.labels;
  auto has_own = [&](int k) { return own[k] > 0; };
  auto has_rest = [&](int k) { return all[k] > own[k]; };
  auto pick = [&](auto wanted, int rank) {
    for (int k = 0; k < seating.n_slots; ++k) {
      if (wanted(k) && rank-- == 0) return k;
    }
    return seating.empty_slot;
  };
  auto log_ratio = [&](int k, int count) {
    int rest = all[k] - own[k];
    Range counts = count < own[k] ? Range{count, own[k]} : Range{own[k], count};
    double first = 0;
    if (counts.begin + rest == 0)
      first = rule.log_opening(random, k, seating.n_clusters - has_own(k)), ++counts.begin;
    F64 sum = F64{};
    for (WideLanes at : team.wide(counts))
      sum += at.keep(rule.log_join(index_of(at), splat(double(rest)), splat(seats.marks[k])));
    return (count < own[k] ? -1 : 1) * (first + team.sum(sum));
  };
  // No exchange alters these two numbers, so the proposal is symmetric.
  int n_own = 0, n_rest = 0;
  for (int k = 0; k < seating.n_slots; ++k) n_own += has_own(k), n_rest += has_rest(k);
  for (int turn = 0; turn < n_own; ++turn) {
    int k = pick(has_own, random.below(n_own)), l = pick(has_rest, random.below(n_rest + 1));
    if (k == l || !(has_rest(k) || has_rest(l))) continue;
    auto sign = [&](WideLanes at) {
      return select(at.load(labels) == double(k), 1.0, select(at.load(labels) == double(l), -1.0, 0.0));
    };
    seating.take_rows(k, sign);
    double gain = (seats.changed[k] - seats.present[k]) + (seats.changed[l] - seats.present[l]);
    for (int side = 0; side < 2; ++side) gain += log_ratio(side ? l : k, own[side ? k : l]);
    // Barker's rule: exchanges that are always taken could undo each other.
    if (!(random.uniform() * (1 + exp(-gain)) < 1)) continue;
    for (WideLanes at : team.wide(seating.rows)) at.store(labels, at.load(labels) + double(l - k) * sign(at));
    if (!seating.move(k, l, seats.group_counts[k] - seats.group_counts[l])) return false;
    exchanged(k, l);
  }
  return true;
}

// Each row in turn, given all the others.
template <class AnyRule>
DEVICE void reseat(Task task, Seating& seating, AnyRule rule) {
  const Chain& chain = seating.chain;
  const Seats& seats = seating.seats;
  Random random = task.random(0);
  if (!seating.find_empty_slot()) return;
  for (int group = 0; group < chain.n_groups; ++group) {
    seating.enter(group);
    rule.enter(group);
    for (int row = seating.rows.begin; row < seating.rows.end; ++row) {
      int old = chain.labels[row], opening = seating.opening(old, 1);
      double log_opening = rule.log_opening(random, opening, seating.n_clusters - (opening == old));
      seating.take_row(row, old);
      int chosen = seating.choose(random, old, opening, log_opening, [&](WideLanes at, F64 is_old) {
        F64 own = at.load(seats.group_counts);
        return rule.log_join(own - is_old, at.load(chain.sizes) - own, at.load(seats.marks));
      });
      if (chosen == old) continue;
      task.team.write(chain.labels[row], chosen);
      if (!seating.move(old, chosen, 1)) return;
    }
    if (seats.has_exchanges &&
        !exchange_rows(random, seating, rule, seats.group_counts, chain.sizes, [](int, int) {}))
      return;
    rule.leave(random, group);
  }
}
