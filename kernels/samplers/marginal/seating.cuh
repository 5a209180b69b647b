// Moves rows between clusters, one group after another. At least one slot is always empty, and the tally
// drops those that end so.
#pragma once

#include "samplers/marginal/seats.cuh"

struct Seating {
  Team team;
  const Chain& chain;
  const Seats& seats;
  int n_clusters, n_slots, empty_slot = 0;
  Range rows{};  // of the group

  DEVICE Seating(Team team, const Chain& chain, const Seats& seats)
      : team(team), chain(chain), seats(seats), n_clusters(chain.n_clusters[0]), n_slots(n_clusters) {}

  // False if there is no room.
  DEVICE bool find_empty_slot() {
    for (empty_slot = 0; empty_slot < n_slots; ++empty_slot) {
      if (chain.sizes[empty_slot] == 0) return true;
    }
    if (!chain.has_room(team, ++n_slots)) return false;
    team.write(chain.n_atoms[0], n_slots);
    team.write(chain.sizes[empty_slot], 0);
    team.write(seats.group_counts[empty_slot], 0);
    for (int s : team.each(seats.n_sums)) sums(s)[empty_slot] = 0;
    measure_slots(team, chain, seats, {empty_slot, n_slots}, 0, 0, seats.present);
    return true;
  }

  DEVICE void enter(int group) {
    rows = chain.group(group);
    team.sync();
    for (Lanes at : team.lanes(n_slots)) at.store(seats.group_counts, 0);
    team.sync();
    for (int row : team.each(rows)) team.increment(seats.group_counts[chain.labels[row]]);
    team.sync();
  }

  // These two take rows in hand from the slot `old`, and fill `changed`.
  DEVICE void take_row(int row, int old) const {
    team.sync();
    for (int s : team.each(seats.n_sums)) seats.terms[s] = seats.row_terms.row(s, chain.n_rows)[row];
    measure_slots(team, chain, seats, {0, n_slots}, 1, old, seats.changed);
  }
  // sign(at) is 1 for the group's rows that leave `old`, -1 for any that come to it, and 0 for the others.
  template <class Sign>
  DEVICE void take_rows(int old, Sign sign) const {
    for (int s = 0; s < seats.n_sums; ++s) {
      F64 total = F64{};
      for (WideLanes at : team.wide(rows)) total += sign(at) * at.load(seats.row_terms.row(s, chain.n_rows));
      team.write(seats.terms[s], team.sum(total));
    }
    measure_slots(team, chain, seats, {0, n_slots}, 1, old, seats.changed);
  }

  // The slot that stands for a new cluster, once `count` rows are out of `old`.
  DEVICE int opening(int old, int count) const { return chain.sizes[old] == count ? old : empty_slot; }

  // Draws a slot for the rows in hand, in proportion to their predictive density times a weight.
  // log_weight(at, is_old) is that of a cluster, where `is_old` is 1 in the lane of `old` and 0 elsewhere.
  template <class LogWeight>
  DEVICE int choose(Random& random, int old, int opening, double log_opening, LogWeight log_weight) const {
    F64 top = splat(-1e300), total = F64{};
    for (WideLanes at : team.wide(n_slots)) {
      F64 is_old = select(index_of(at) == double(old), 1.0, 0.0);
      F64 gain = (1.0 - 2.0 * is_old) * (at.load(seats.changed) - at.load(seats.present));
      F64 logit = select(at.load(chain.sizes) > 0.0, gain + log_weight(at, is_old), -1e300);
      logit = select(index_of(at) == double(opening), gain + log_opening, logit);
      at.store(seats.chances, logit);
      top = select(logit > top, logit, top);
    }
    double highest = team.max(top);
    for (WideLanes at : team.wide(n_slots)) {
      F64 chance = at.keep(exp(at.load(seats.chances) - highest));
      at.store(seats.chances, chance);
      total += chance;
    }
    double left = random.uniform() * team.sum(total);
    team.sync();
    int chosen = 0;
    while (chosen < n_slots && !((left -= seats.chances[chosen]) < 0)) ++chosen;
    team.sync();
    return chosen < n_slots ? chosen : old;
  }

  // Moves the `count` rows in hand, but for their labels. False if there is no room.
  DEVICE bool move(int old, int chosen, int count) {
    if (chosen == old) return true;
    shift(old, -1, count);
    shift(chosen, 1, count);
    return chosen != empty_slot || find_empty_slot();
  }

 private:
  DEVICE Array<double> sums(int s) const { return seats.sums.row(s, chain.capacity); }

  DEVICE void shift(int slot, int sign, int count) {
    int size = chain.sizes[slot] + sign * count;
    n_clusters += (size > 0) - (chain.sizes[slot] > 0);
    for (int s : team.each(seats.n_sums)) sums(s)[slot] = size ? sums(s)[slot] + sign * seats.terms[s] : 0;
    team.write(chain.sizes[slot], size);
    team.write(seats.group_counts[slot], seats.group_counts[slot] + sign * count);
    team.write(seats.present[slot], seats.changed[slot]);
  }
};
