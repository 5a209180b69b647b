// Reversible jumps that split an atom in two or merge two at a stroke, for `hmfm` with gamma weights and
// `normal` atoms. On small data they do more for their cost than the gradual ones; on large data few are
// accepted.
//
// They run before the allocation, on the posterior of M, the weights and the atoms with the labels summed
// out. As in Richardson and Green ("On Bayesian analysis of mixtures with an unknown number of components"),
// a split keeps the mean and the variance. An atom merges with the one whose mean is nearest. Every ratio
// below is that of the split state to the merged one. The allocation then takes over the rows' densities.
#include "core/allocate.cuh"
#include "priors/hmfm.cuh"
#include "samplers/moves/normal_halves.cuh"

struct SuddenSplits {
  LINK(Hmfm, prior);
  LINK(Normal, likelihood);
  CONSTANT(int, attempts);              // at most
  CONSTANT(int, width);                 // the rows, rounded up to a multiple of 32
  STATE(int, splits);                   // 0 or 1: the kind of the next attempt
  SCRATCH(int, has_terms);              // zero if float32 cannot hold them
  SCRATCH(float, terms, atoms, width);  // w_jm f(y_ji | atom m), with the weights unnormalised
  SCRATCH(float, mixture, width);       // their sum over the atoms
  SCRATCH(float, weights, atoms, groups);
  SCRATCH(float, height, atoms, groups);  // a term is 2^(height - (y steepness - offset)^2)
  SCRATCH(float, steepness, atoms);
  SCRATCH(float, offset, atoms);
  SCRATCH(double, log_gammas, 4, groups);         // at gamma times 1, M - 1, M and M + 1
  SCRATCH(float, tail_rate, groups);              // of the Laplace law of the halves' log odds
  SCRATCH(float, log_edge, groups);               // the log odds below which a group all but lacks an atom
  SCRATCH(float, laplace, attempts, groups + 3);  // standard variates, for the groups and as in `Variate`
  SCRATCH(float, uniform, attempts, groups + 3);
};

enum Variate { kGap, kLogRatio, kThreshold, kOdds };
// Past these, float32 would lose digits that an acceptance needs.
constexpr float kMostGamma = 100, kMostRowRatio = 1000;

// A jump is accepted with the least of 1, its ratio, and e^kSlack times each of the ratio's two factors, the
// likelihood's and the rest. That is reversible too, and refuses many jumps before the rows are read.
constexpr float kSlack = 1;
constexpr float kLog2E = 1.44269504f;

namespace {

// A sweep costs in proportion to the atoms, and so may its attempts. A jump and its reverse are due alike.
DEVICE bool is_due(int attempt, int n_merged) { return 2 * attempt < n_merged; }

// The chance that has these log odds.
struct Logistic {
  F32 odds, tail = fast_exp(-fabs(odds)), lesser = log1p(tail);

  DEVICE explicit Logistic(F32 odds) : odds(odds) {}
  DEVICE F32 chance() const { return select(odds < 0.0f, tail, 1.0f) / (1.0f + tail); }
  DEVICE F32 log_chance() const { return smaller(odds, F32{}) - lesser; }
  DEVICE F32 log_other() const { return smaller(-odds, F32{}) - lesser; }
};

// The atoms of a jump. The proposed ones lie in spare places after the last.
struct Jump {
  bool splits;
  int whole, left, right;
  int n_merged;  // M in the merged state

  DEVICE bool moves(int atom) const { return (atom == whole) | (atom == left) | (atom == right); }
};

// What the proposed weights mean for the atoms.
struct Sharing {
  float log_ratio;
  float right_share;  // of the rows
  // Of the Laplace laws of the halves' gap, in standard deviations of the whole, and of their log ratio of
  // variances. The more the groups differ in their shares, the less the rows allow of either.
  float scale;
};

using Halves = NormalHalves<float>;  // as the atoms themselves are

struct Mover {
  Team team;
  const Chain& chain;
  const SuddenSplits& scratch;
  const Hmfm& prior;
  const Normal& atoms;

  int m = chain.n_atoms[0];
  Halves halves{team, atoms};
  double log_base_constant = halves.log_base_constant();
  float log_constants[2] = {};  // of a merge and of a split, from the weights' prior and the base measure

  DEVICE Array<float> terms_of(int atom) const { return scratch.terms.row(atom, scratch.width); }

  DEVICE Array<float> heights_of(int atom) const { return scratch.height.row(atom, chain.n_groups); }

  DEVICE void set_curves(Range which) const {
    for (int atom = which.begin; atom < which.end; ++atom) {
      for (Lanes at : team.lanes(chain.n_groups)) {
        F32 log_height = at.load(chain.log_weights_of(atom)) + atoms.log_peak[atom];
        at.store(heights_of(atom), smaller(kLog2E * log_height, splat(126.0f)));
      }
    }
    for (Lanes at : team.lanes(which)) {
      F32 steepness = sqrt(kLog2E * at.load(atoms.half_precision));
      at.store(scratch.steepness, steepness);
      at.store(scratch.offset, steepness * at.load(atoms.mean));
    }
    team.sync();
  }

  // The rows' terms of an atom. Those of a new one are worked out, and kept.
  template <bool is_new, class Turns>
  DEVICE auto terms(const Terms<NormalRows<Normal>, Turns>& of, int atom) const {
    if (!is_new) return of.turns.load(terms_of(atom));
    auto term = of.turns.map([&](int i) {
      F32 distance = of.rows[i].y * scratch.steepness[atom] - scratch.offset[atom];
      return two_to_the(of.group[i].lookup(heights_of(atom)) - square(distance));
    });
    of.turns.store(terms_of(atom), term);
    return term;
  }

  // False if a row's density is out of range.
  template <bool are_new>
  DEVICE bool set_mixture() const {
    Extremes densities;
    if (are_new) set_curves({0, m});
    in_turns(team, {0, chain.n_rows}, [&](auto turns) INLINED {
      Terms<NormalRows<Normal>, decltype(turns)> rows(chain, atoms, turns);
      auto total = turns.all(F32{});
      for (int atom = 0; atom < m; ++atom) {
        auto term = terms<are_new>(rows, atom);
        turns.each([&](int i) { total[i] += term[i]; });
      }
      turns.store(scratch.mixture, total);
      turns.each([&](int i) { densities.note(turns[i].keep(total[i], 1.0f)); });
    });
    return team.sum(select(densities.lie_in(kLeastDensity, kMostDensity), 0.0f, 1.0f)) == 0;
  }

  DEVICE void draw_variates(Key key) const {
    int most = m < scratch.attempts ? m : scratch.attempts;  // that can come due
    in_turns(team, {0, most * (chain.n_groups + kOdds)}, [&](auto turns) INLINED {
      auto bits = turns.map([&](int i) { return threefry(key, to_unsigned(turns[i].index()), 0); });
      turns.store(scratch.laplace, turns.map([&](int i) {
        F32 lower = log(unit_interval(bits[i].a | 1u));
        return select((bits[i].a & 1u) == 0u, lower, -lower);
      }));
      turns.store(scratch.uniform, turns.map([&](int i) { return unit_interval(bits[i].b); }));
    });
  }

  // False if a gamma is too large.
  DEVICE bool set_laws() const {
    for (WideLanes at : team.wide(chain.n_groups)) at.store(prior.narrow_gamma, at.load(prior.gamma));
    team.sync();
    F32 most = F32{};
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 gamma = at.load(prior.narrow_gamma);
      at.store(scratch.tail_rate, smaller(gamma, sqrt(gamma)));
      at.store(scratch.log_edge, -log(larger(to_float(chain.group_sizes(at)), splat(1.0f))));
      most = larger(gamma, most);
    }
    return team.max(most) <= kMostGamma;
  }

  // What the attempts share until one is accepted.
  DEVICE void prepare() {
    for (Lanes at : team.lanes(m * chain.n_groups))
      at.store(scratch.weights, exp(at.load(chain.log_weights)));
    auto log_gammas = [&](int k) { return scratch.log_gammas.row(k, chain.n_groups); };
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 gamma = at.load(prior.gamma), all = gamma * double(m);
      at.store(log_gammas(0), gamma), at.store(log_gammas(1), m > 1 ? all - gamma : gamma);
      at.store(log_gammas(2), all), at.store(log_gammas(3), all + gamma);
    }
    take_log_gammas(team, scratch.log_gammas, 4 * chain.n_groups);
    F64 merge = F64{}, split = F64{};
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 one = at.load(log_gammas(0)), all = at.load(log_gammas(2));
      merge += all - at.load(log_gammas(1)) - one, split += at.load(log_gammas(3)) - all - one;
    }
    log_constants[0] = float(log_base_constant + team.sum(merge));
    log_constants[1] = float(log_base_constant + team.sum(split));
  }

  // The distance from `mean` to the nearest of the atoms that the jump leaves alone.
  DEVICE float clearance(Jump jump, float mean) const {
    F32 nearest = splat(-1e30f);
    for (Lanes at : team.lanes(m)) {
      I32 atom = at.index();
      Mask other = at.active() & (atom != jump.whole) & (atom != jump.left) & (atom != jump.right);
      nearest = select(other, larger(-fabs(at.load(atoms.mean) - mean), nearest), nearest);
    }
    return -team.max(nearest);
  }

  // The logarithm of the weight of the atoms that the jump leaves alone. If it underflows, it is immaterial.
  DEVICE F32 log_rest(Jump jump, Lanes at) const {
    if (jump.n_merged == 1) return splat(kLogZero);
    F32 sum = splat(1e-37f);
    for (int atom = 0; atom < m; ++atom)
      sum += float(!jump.moves(atom)) * at.load(scratch.weights.row(atom, chain.n_groups));
    return log(sum);
  }

  // Proposes the weights, as log odds against the rest. Where a group all but lacks the atom, those have an
  // exponential tail with twice the rate after a split. Halving them there keeps such groups from a veto.
  DEVICE Sharing propose_weights(Array<float> laplace, Jump jump) const {
    Array<float> whole = chain.log_weights_of(jump.whole), left = chain.log_weights_of(jump.left),
                 right = chain.log_weights_of(jump.right);
    F32 log_ratio = F32{}, rows_of_both = F32{}, rows_of_right = F32{}, squares = F32{};
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 rest = log_rest(jump, at), rate = at.load(scratch.tail_rate), edge = at.load(scratch.log_edge);
      F32 odds = jump.splits ? at.load(laplace.from(kOdds)) / rate : at.load(right) - at.load(left);
      Logistic half(odds);
      F32 merged, both;
      if (jump.splits) {
        merged = at.load(whole) - rest;
        both = larger(merged, 0.5f * (merged + edge));
        F32 total = at.load(whole) + (both - merged);
        at.store(right, total + half.log_chance());
        at.store(left, total + half.log_other());
      } else {
        F32 total = larger(at.load(left), at.load(right)) + half.lesser;
        both = total - rest;
        merged = smaller(both, 2.0f * both - edge);
        at.store(whole, total + (merged - both));
      }
      Logistic of_both(both), of_merged(merged);
      F32 gamma = at.load(prior.narrow_gamma), size = to_float(chain.group_sizes(at));
      F32 growth = of_merged.log_other() - of_both.log_other();
      F32 part =
          gamma * (both - merged + of_both.log_chance() - 2.0f * half.lesser) + (rate - gamma) * fabs(odds);
      part -= (gamma * float(jump.n_merged) + size) * growth + log(select(both < edge, rate, 0.5f * rate));
      log_ratio += at.keep(part);
      F32 rows = at.keep(size * of_both.chance()), chance = at.keep(half.chance());
      rows_of_both += rows, rows_of_right += rows * chance, squares += rows * square(chance);
    }
    float of_right = team.sum(rows_of_right) + 1e-3f, share = of_right / (team.sum(rows_of_both) + 2e-3f);
    float contrast = team.sum(squares) - share * of_right;
    float log_constant = jump.splits ? log_constants[1] : log_constants[0];
    return {team.sum(log_ratio) + log_constant, share, 1 / sqrt(2 + contrast)};
  }

  // The atoms' base measure, their proposal and its Jacobian.
  DEVICE float atoms_log_ratio(Halves::Family family, float scale) const {
    float gap = fabs(atoms.mean[family.right] - atoms.mean[family.left]) / sqrt(atoms.variance[family.whole]);
    float log_ratio = halves.log_variance(family.right) - halves.log_variance(family.left);
    return halves.log_base_and_jacobian(family) + (gap + fabs(log_ratio)) / scale;
  }

  // The proposed state's log likelihood less the present one's; kLogZero if a row's changes too much.
  template <bool splits>
  DEVICE float log_likelihood_gain(Jump jump) const {
    F32 gain = F32{}, product = splat(1.0f);
    Extremes ratios, densities;
    int factors = 0;
    set_curves({m, m + 1 + splits});
    in_turns(team, {0, chain.n_rows}, [&](auto turns) INLINED {
      Terms<NormalRows<Normal>, decltype(turns)> rows(chain, atoms, turns);
      auto left = terms<splits>(rows, jump.left), right = terms<splits>(rows, jump.right);
      auto whole = terms<!splits>(rows, jump.whole), now = turns.load(scratch.mixture);
      turns.each([&](int i) {
        F32 change = left[i] + right[i] - whole[i], then = splits ? now[i] + change : now[i] - change;
        F32 ratio = turns[i].keep(then / now[i], 1.0f);
        ratios.note(ratio), densities.note(turns[i].keep(then, 1.0f));
        product *= ratio;
      });
      if ((factors += turns.kCount) >= 12) gain += log(product), product = splat(1.0f), factors = 0;
    });
    Mask fair =
        ratios.lie_in(1 / kMostRowRatio, kMostRowRatio) & densities.lie_in(kLeastDensity, kMostDensity);
    return team.sum(select(fair, gain + log(product), kLogZero));
  }

  DEVICE void copy_atom(int from, int to) const {
    halves.copy(from, to);
    for (Lanes at : team.lanes(chain.n_groups))
      at.store(chain.log_weights_of(to), at.load(chain.log_weights_of(from)));
    in_turns(team, {0, chain.n_rows},
             [&](auto turns) INLINED { turns.store(terms_of(to), turns.load(terms_of(from))); });
    team.sync();
  }

  DEVICE Jump choose(bool splits, float uniform) const {
    int atom = int(uniform * m);
    if (splits) return {true, atom, m, m + 1, m};
    Jump jump{false, m, atom, atom, m - 1};
    float nearest = clearance(jump, atoms.mean[atom]);
    for (int other = 0; other < m; ++other)
      jump.right =
          (other != atom) & (fabs(atoms.mean[other] - atoms.mean[atom]) == nearest) ? other : jump.right;
    return jump;
  }

  DEVICE bool attempt(int number, bool splits) {
    Array<float> laplace = scratch.laplace.row(number, chain.n_groups + kOdds);
    Jump jump = choose(splits, scratch.uniform.row(number, chain.n_groups + kOdds)[0]);
    if (!is_due(number, jump.n_merged) || jump.left == jump.right || !prior.allows(splits ? m + 1 : m - 1))
      return false;
    auto [log_ratio, share, scale] = propose_weights(laplace, jump);
    Halves::Family family{jump.whole, jump.left, jump.right, share};
    if (!(splits ? halves.split(family, scale * laplace[kGap], scale * laplace[kLogRatio])
                 : halves.merge(family)))
      return false;
    float left = atoms.mean[jump.left], right = atoms.mean[jump.right], gap = fabs(right - left);
    int ways = (gap <= clearance(jump, left)) + (gap <= clearance(jump, right));
    if (ways == 0) return false;
    log_ratio +=
        atoms_log_ratio(family, scale) + log(float(prior.growth(jump.n_merged)) * 2 * ways * square(scale));
    float odds = jump.splits ? log_ratio : -log_ratio, threshold = -fabs(laplace[kThreshold]);
    if (!(odds + kSlack > threshold)) return false;
    float gain = jump.splits ? log_likelihood_gain<true>(jump) : log_likelihood_gain<false>(jump);
    if (!(odds + gain > threshold && gain + kSlack > threshold)) return false;
    copy_atom(jump.splits ? jump.right : jump.whole, jump.splits ? jump.whole : jump.left);
    if (!jump.splits) copy_atom(m - 1, jump.right);
    m += jump.splits ? 1 : -1;
    return true;
  }
};

}  // namespace

DEVICE void sudden_splits(Task task, const Chain& chain, const SuddenSplits& scratch) {
  Team team = task.team;
  Mover mover{team, chain, scratch, *scratch.prior, *scratch.likelihood};
  mover.draw_variates(task.key(0));
  bool is_fit = mover.set_laws() && mover.set_mixture<true>();
  team.write(scratch.has_terms[0], is_fit);
  if (!is_fit) return;
  mover.prepare();
  // The kind changes only with a refusal, so that fewer jumps are undone at once (Gagnon and Doucet,
  // "Nonreversible jump algorithms for Bayesian nested model selection").
  bool splits = scratch.splits[0];
  for (int attempt = 0; attempt < scratch.attempts && is_due(attempt, mover.m); ++attempt) {
    if (!chain.has_room(team, mover.m + 2)) return;
    if (mover.attempt(attempt, splits)) {
      mover.set_mixture<false>(), mover.prepare();
    } else {
      splits = !splits;
    }
  }
  team.write(scratch.splits[0], splits);
  team.write(chain.n_atoms[0], mover.m);
  team.write(mover.prior.n_components[0], mover.m);
}
STAGE(sudden_splits, SuddenSplits, per_chain)

// The allocation, from the terms that the attempts have left.
DEVICE void sudden_allocate(Task task, const Chain& chain, const SuddenSplits& scratch) {
  if (!scratch.has_terms[0]) return allocate<NormalRows<Normal>>(task, chain, *scratch.likelihood);
  Range tile = chain.tile(task.index);
  int n_atoms = chain.n_atoms[0];
  draw_row_bits(task.team, task.key(0), chain.labels, tile);
  in_turns(task.team, tile, [&](auto turns) INLINED {
    auto total = turns.all(F32{});
    auto so_far = [&](int atom, int i) {
      return total[i] += turns[i].load(scratch.terms.row(atom, scratch.width));
    };
    turns.store(chain.labels, choose(turns, chain.labels, turns.load(scratch.mixture), n_atoms, so_far));
  });
}
STAGE(sudden_allocate, SuddenSplits, per_tile)
