// Leapfrog steps on the weights and the atoms, while a pair's progress goes from one end to the other.
#pragma once

#include "samplers/moves/moving_atoms.cuh"
#include "samplers/moves/moving_weights.cuh"
#include "samplers/moves/responsibilities.cuh"

// At a few points on the way, a trajectory is given up if its log density is this far below the threshold.
constexpr int kCheckpoints = 8, kLeastStepsBetween = 8;
constexpr double kAllowance = 5;

// It starts from the held state. `change` is 1 for a split of its last atom, -1 for a merge of its last two,
// or 0; and `count` includes both of the pair.
template <class Rows, class Space, class Part>
struct Trajectory {
  using Atoms = MovingAtoms<Space>;
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Part& part;
  const Space& space;
  int count, change;
  float reach;
  // In log density from the start: at the end, and the least on the way with its allowance.
  double gain = 0, lowest = 1e300, likelihood_gain = 0;

  DEVICE int pair() const { return change ? count - 2 : count; }
  DEVICE Points atoms() const { return moves.points(chain, moves.atom_work, Atoms::kAtom); }

  // False if it was given up.
  DEVICE_CALL bool follow(Key key, float step, bool binned, double first_gain, double threshold) {
    int first = chain.n_atoms[0], legs = moves.n_steps / kLeastStepsBetween;
    legs = legs < 1 ? 1 : legs > kCheckpoints ? kCheckpoints : legs;
    int leg = moves.n_steps / legs, n_steps = leg * legs;  // so that the way back has the same checkpoints
    MovingWeights weights{{{team, chain, moves, count, pair()}}};
    Atoms points{team, chain, moves, space, count, pair(), reach};
    Responsibilities<Rows, Space, Part> rows{team,
                                             chain,
                                             moves,
                                             part,
                                             first,
                                             count,
                                             weights.gammas.cells(MovingCells::kWeight),
                                             weights.gammas.cells(MovingCells::kExpectedCount),
                                             points.points(Atoms::kGradient)};
    auto progress_at = [&](float steps) {
      return (change > 0 ? steps : change < 0 ? n_steps - steps : n_steps) / n_steps;
    };
    weights.start(key.child(0), change > 0);
    points.start(key.child(1), moves.points(chain, moves.held_atoms), change > 0);
    double start = 0, first_likelihood = 0;
    for (int i = 0;; ++i) {
      float progress = progress_at(float(i));
      bool is_checked = i % leg == 0;
      weights.drift(i ? step : 0, progress);
      if (i) points.drift(step, progress_at(i - 0.5f));
      points.place(progress, first);
      double likelihood = 0;
      if constexpr (Space::kBinned) {
        if (binned) likelihood = rows.from_bins(is_checked);
      }
      if (!binned) likelihood = rows.from_rows(space, is_checked);
      // A checkpoint lies between the two halves of a kick.
      for (int half = 0; half <= is_checked; ++half) {
        if (half) {
          double now = likelihood + weights.log_density(progress) + points.log_density(progress);
          if (i == 0) start = now - first_gain, first_likelihood = likelihood;
          gain = now - start, likelihood_gain = likelihood - first_likelihood;
          if (i == n_steps) return true;
          double allowed = gain + kAllowance + (change ? progress * log(moves.prior->growth(count - 1)) : 0);
          if (i > 0 && !(allowed > threshold)) return false;
          if (i > 0 && allowed < lowest) lowest = allowed;
        } else if (i == 0) {
          continue;
        }
        weights.kick(is_checked ? step / 2 : step, progress);
        points.kick(is_checked ? step / 2 : step, progress);
      }
    }
  }

  // Makes its end the held state, and gives that to the spare atoms, which already have its coordinates.
  DEVICE void propose() const {
    int n_atoms = count - (change < 0), cells = n_atoms * chain.n_groups;
    MovingWeights{{{team, chain, moves, count, pair()}}}.hold(change < 0);
    for (int c = 0; c < moves.n_coordinates; ++c) {
      for (Lanes at : team.lanes(n_atoms))
        at.store(moves.points(chain, moves.held_atoms)[c], at.load(atoms()[c]));
    }
    team.sync();
    Array<float> spare = chain.log_weights.from(int64(chain.n_atoms[0]) * chain.n_groups);
    for (Lanes at : team.lanes(cells)) at.store(spare, at.load(moves.held_weights));
  }
};
