// Picks the atoms of a jump, and moves them to the last places of a copy. Their order has no meaning.
#pragma once

#include "samplers/moves/split_merge_arrays.cuh"

// A merge picks an ordered pair in proportion to (1 + |offset|^2 / (2 coordinates))^-kClosenessPower.
constexpr float kClosenessPower = 2.5f;

template <class Space>
struct Pairs {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Space& space;
  float reach;

  DEVICE Points held() const { return moves.points(chain, moves.held_atoms); }

  DEVICE void hold_the_present() const {
    int count = chain.n_atoms[0];
    space.read(held(), count);
    for (Lanes at : team.lanes(count * chain.n_groups))
      at.store(moves.held_weights, at.load(chain.log_weights));
    team.sync();
  }

  DEVICE_CALL void swap(int first, int second) const {
    auto exchange = [&](Array<float> values, int64 a, int64 b) {
      float was = values[a];
      values[a] = values[b], values[b] = was;
    };
    int64 d = chain.n_groups;
    for (int c : team.each(moves.n_coordinates)) exchange(held()[c], first, second);
    for (int j : team.each(chain.n_groups)) exchange(moves.held_weights, first * d + j, second * d + j);
    team.sync();
  }

  DEVICE void pick(Random& random) const {
    int count = chain.n_atoms[0], first = 0, second = 0;
    double left = total_closeness(held(), count) * random.uniform();
    for (;; ++first) {
      double sum = closeness_to(held(), count, first);
      if (left < sum || first == count - 1) break;
      left -= sum;
    }
    for (int other = 0; other < count && left >= 0; ++other) {
      if (other != first) second = other, left -= moves.closeness[other];
    }
    swap(first, count - 1);
    swap(second == count - 1 ? first : second, count - 2);
  }

  // What a split's ratio gains from the prior of M, the orders of the atoms, and the chances of the picks.
  DEVICE double log_odds(Points atoms, int count) const {
    double total = total_closeness(atoms, count);
    return log(moves.prior->growth(count - 1) * count * moves.closeness[count - 2] / total);
  }

 private:
  // Leaves them in `closeness`, and gives their sum.
  DEVICE_CALL float closeness_to(Points atoms, int count, int atom) const {
    F32 total = F32{};
    team.sync();
    for (Lanes at : team.lanes(count)) {
      F32 distance = F32{};
      for (int c = 0; c < moves.n_coordinates; ++c) {
        Coordinate axis = space.coordinate(c);
        F32 offset = square((at.load(atoms[c]) - atoms[c][atom]) / (2 * reach * axis.unit));
        distance +=
            axis.is_scaled ? offset * exp(-0.5f * (at.load(atoms[c + 1]) + atoms[c + 1][atom])) : offset;
      }
      F32 closeness =
          exp(-kClosenessPower * log1p(smaller(distance / float(2 * moves.n_coordinates), splat(1e10f))));
      closeness = at.keep(select(at.index() == atom, 0.0f, closeness));
      at.store(moves.closeness, closeness);
      total += closeness;
    }
    team.sync();
    return team.sum(total);
  }

  DEVICE double total_closeness(Points atoms, int count) const {
    double total = 0;
    for (int atom = 0; atom < count; ++atom) total += closeness_to(atoms, count, atom);
    return total;
  }
};
