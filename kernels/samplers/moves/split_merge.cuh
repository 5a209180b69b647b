// Reversible jumps that split an atom of `hmfm` in two, or merge two, along a Hamiltonian trajectory.
//
// They act on M, the weights and the atoms, with the labels summed out. A sudden split is refused where there
// are many groups or rows, since every weight and every other atom has to make way. So a split is gradual:
// the atom becomes two equal ones with half its weights' shape each, which changes no density, and then the
// shapes grow whole and the two drift apart while all else moves under Hamilton's equations (trajectory.cuh).
// A merge is the same path backwards. The map keeps volume and is its own inverse, so one Metropolis test on
// its ends makes it exact, whatever forces acted on the way (Nilmeier, Crooks, Minh and Chodera,
// "Nonequilibrium candidate Monte Carlo is an efficient tool for equilibrium simulation"). That leaves the
// forces free to come from binned rows (responsibilities.cuh).
//
//   X_jump        follows a trajectory, and leaves its end in spare atoms
//   X_jump_rows   the log likelihood of the true rows at both ends
//   X_jump_test   the test
#pragma once

#include "core/mixture.cuh"
#include "samplers/moves/births.cuh"
#include "samplers/moves/handover.cuh"
#include "samplers/moves/pairs.cuh"
#include "samplers/moves/trajectory.cuh"

// Outside these, float32 loses the weights' digits. The moves leave gamma as it is, so they may look at it.
constexpr double kLeastGamma = 1e-5, kMostGamma = 1e5;
// For each jump, the trajectories that keep M. They move the atoms far, and their acceptance tunes the step.
constexpr double kPlainRate = 0.15, kTuningPlainRate = 1, kTunedAcceptance = 0.75;
constexpr double kFirstStep = 0.25, kMostLogStepChange = 0.5;
constexpr double kReach = 0.2;  // a pair's usual offset, in the units of the coordinates
constexpr double kFewAtoms = 4, kMostHaste = 2.5, kCrowd = 16;  // `haste` in split_merge.py repeats these
constexpr double kMostBinningError = 3;  // in log likelihood; past it the forces come from the true rows

DEVICE bool gamma_in_range(Team team, const Chain& chain, const Hmfm& prior) {
  F64 outside = F64{};
  for (WideLanes at : team.wide(chain.n_groups)) {
    F64 gamma = at.load(prior.gamma);
    outside += at.keep(select((gamma < kLeastGamma) | (gamma > kMostGamma), 1.0, 0.0));
  }
  return team.sum(outside) == 0;
}

DEVICE bool uses_bins(const SplitMerge& moves) {
  return moves.n_bins && moves.binning_error[0] < kMostBinningError;
}

// Whether to try this change of M. The chance is the same for a split and for its merge. It rises with M,
// since a long right tail holds few draws and is slow to cross, and falls again where births are cheaper.
DEVICE bool is_due(Random& random, const SplitMerge& moves, int present, int change, bool tuning) {
  double atoms = present + 0.5 * change, room = atoms > kCrowd ? kCrowd / atoms : 1;
  double haste = square(clamp_to(atoms / kFewAtoms, 1.0, kMostHaste) * room) * room;
  double rate = (uses_bins(moves) ? moves.rate : moves.rate_on_rows) * haste;
  if (change == 0) rate *= tuning ? kTuningPlainRate : kPlainRate;
  return present + change > 0 && random.uniform() < rate;
}

// A chain that the search has left above its own answer tries at once to merge, a limited number of times.
DEVICE bool is_homeward(Team team, const Chain& chain, const SplitMerge& moves, int present) {
  int home = chain.home_clusters[0], tries = moves.homeward_tries[0];
  if (home == 0 || tries < 0) return false;
  bool over = present <= home || tries > 8 * home + 20;
  team.write(moves.homeward_tries[0], over ? -1 : tries + 1);
  return !over;
}

DEVICE void tune_step(Team team, const SplitMerge& moves, double log_ratio) {
  double acceptance = log_ratio > 0 ? 1 : log_ratio > -30 ? exp(log_ratio) : 0;
  double change = (acceptance - kTunedAcceptance) / (2 + 0.15 * moves.n_tuned[0]);
  team.write(moves.log_step[0], clamp_to(moves.log_step[0] + change, -4.0, kMostLogStepChange));
  team.write(moves.n_tuned[0], moves.n_tuned[0] + 1);
}

template <class Rows, class Space, class Part>
DEVICE void propose_jump(Task task, const Chain& chain, const SplitMerge& moves) {
  Team team = task.team;
  Random random = task.random(0);
  bool tuning = task.sweep < moves.tuning;
  team.write(moves.n_proposed[0], 0);
  int present = chain.n_atoms[0], change = random.below(3) - 1;
  bool homeward = tuning && is_homeward(team, chain, moves, present);
  if (homeward) change = -1;
  if (!homeward && !is_due(random, moves, present, change, tuning)) return;
  int count = present + (change > 0);
  if (!moves.prior->allows(present + change) || !gamma_in_range(team, chain, *moves.prior)) return;
  if (!chain.has_room(team, present + count)) return;

  const Part& part = *static_cast<const Part*>(moves.likelihood);
  Space space(team, chain, part);
  float reach = float(kReach * exp(random.uniform() - 0.5));
  float step = float(kFirstStep * exp(moves.log_step[0]) * (0.7 + 0.6 * random.uniform()));
  double threshold = -random.exponential(), log_odds = 0;
  Pairs<Space> pairs{team, chain, moves, space, reach};
  pairs.hold_the_present();
  if (change > 0) pairs.swap(random.below(present), present - 1);
  if (change < 0) pairs.pick(random), log_odds = -pairs.log_odds(pairs.held(), count);

  Trajectory<Rows, Space, Part> path{team, chain, moves, part, space, count, change, reach};
  bool arrived =
      path.follow(task.key(1), step, uses_bins(moves), log_odds, tuning && !change ? -30 : threshold);
  if (tuning && change == 0) tune_step(team, moves, arrived ? path.gain : -1e300);
  if (!arrived) return;
  if (change > 0) path.gain += pairs.log_odds(path.atoms(), count);
  path.propose();
  team.write(moves.n_proposed[0], present + change);
  team.write(moves.rough_likelihood_gain[0], path.likelihood_gain);
  team.write(moves.margin_at_end[0], path.gain - threshold);
  team.write(moves.margin_on_way[0], path.lowest - threshold);
}

template <class Rows, class Part>
DEVICE void correct_jump(Task task, const Chain& chain, const SplitMerge& moves) {
  const Part& part = *static_cast<const Part*>(moves.likelihood);
  int present = chain.n_atoms[0], proposed = moves.n_proposed[0];
  if (proposed == 0) return;
  double gain = 0;
  for (Range atoms{0, present}; atoms.begin <= present; atoms = {atoms.end, atoms.end + proposed})
    gain = tile_log_likelihood<Rows>(task, chain, part, atoms) - gain;
  task.team.write(chain.tile_score[task.index], gain);
}

// The flow between two states is the least of their densities and of those on the way, which have the lesser
// of the two ends' corrections. That is the same in both directions.
template <class Space, class Part>
DEVICE void accept_jump(Task task, const Chain& chain, const SplitMerge& moves) {
  Team team = task.team;
  int proposed = moves.n_proposed[0];
  if (proposed == 0) return;
  double error = chain.total_score(team) - moves.rough_likelihood_gain[0], so_far = moves.binning_error[0];
  if (task.sweep < moves.tuning && uses_bins(moves)) {
    double size = fabs(error) < 3 * kMostBinningError ? fabs(error) : 3 * kMostBinningError;
    team.write(moves.binning_error[0], so_far + 0.07 * (size - so_far));
  }
  if (!(moves.margin_at_end[0] + error > 0 && moves.margin_on_way[0] + (error < 0 ? error : 0) > 0)) return;
  Space space(team, chain, *static_cast<const Part*>(moves.likelihood));
  space.write(moves.points(chain, moves.held_atoms), proposed, 0);
  for (Lanes at : team.lanes(proposed * chain.n_groups))
    at.store(chain.log_weights, at.load(moves.held_weights));
  if (task.sweep < moves.tuning)
    team.write(chain.n_added[0], chain.n_added[0] + (proposed > chain.n_atoms[0]));
  team.write(chain.n_atoms[0], proposed);
  team.write(moves.prior->n_components[0], proposed);
}

#define JUMP_STAGE(name, domain, ...)                                        \
  DEVICE void name(Task task, const Chain& chain, const SplitMerge& moves) { \
    __VA_ARGS__(task, chain, moves);                                         \
  }                                                                          \
  STAGE(name, SplitMerge, domain)

#define JUMPS(name, Part, Rows, Space)                                    \
  JUMP_STAGE(name##_births, per_chain, attempt_births<Rows, Space, Part>) \
  JUMP_STAGE(name##_handover, per_block, attempt_handovers<Rows, Part>)   \
  JUMP_STAGE(name##_jump, per_chain, propose_jump<Rows, Space, Part>)     \
  JUMP_STAGE(name##_jump_rows, per_tile, correct_jump<Rows, Part>)        \
  JUMP_STAGE(name##_jump_test, per_chain, accept_jump<Space, Part>)
