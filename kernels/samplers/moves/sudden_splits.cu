// Reversible jumps that split an atom in two or merge two at a stroke, for `hmfm` with gamma weights and
// `normal` atoms. On small data they do more for their cost than the gradual ones; on large data few are
// accepted.
//
// They run before the allocation, on the posterior of M, the weights and the atoms with the labels summed
// out. As in Richardson and Green ("On Bayesian analysis of mixtures with an unknown number of components"),
// a split keeps the mean and the variance. An atom merges with the one whose mean is nearest. Every ratio
// below is that of the split state to the merged one.
#include "likelihoods/normal.cuh"
#include "likelihoods/normal_atoms.cuh"
#include "priors/hmfm.cuh"

struct SuddenSplits {
  LINK(Hmfm, prior);
  LINK(Normal, likelihood);
  CONSTANT(int, attempts);
  SCRATCH(float, mixture, rows);             // each row's density, with its group's weights unnormalised
  SCRATCH(float, log_rest, groups);          // the weight of the atoms that a jump leaves alone
  SCRATCH(float, tail_rate, groups);         // of the Laplace law of the halves' log odds
  SCRATCH(float, log_constants, 2, groups);  // of a merge, then of a split
};

// The laws of the halves' gap, in standard deviations of the whole, and of their log ratio of variances.
constexpr double kGapScale = 0.5, kLogRatioSd = 0.6;
// Past these, float32 would lose digits that an acceptance needs.
constexpr float kMostGamma = 100, kMostRowRatio = 1000;

namespace {

// The atoms of a jump. The proposed ones lie in spare places after the last.
struct Jump {
  bool splits;
  int whole, left, right;
  int n_merged;  // M in the merged state

  DEVICE bool moves(int atom) const { return atom == whole || atom == left || atom == right; }
};

struct Mover {
  Team team;
  const Chain& chain;
  const SuddenSplits& scratch;
  const Hmfm& prior;
  const Normal& atoms;

  DEVICE F32 term(const NormalRows<Normal>& rows, SortedIndex group, int atom) const {
    return fast_exp(group.lookup(chain.log_weights_of(atom)) + rows.log_density(atom));
  }

  // What the attempts share until one is accepted.
  DEVICE void prepare(int m) const {
    for (Lanes at : team.lanes(chain.n_rows)) {
      NormalRows<Normal> rows(chain, atoms, at);
      SortedIndex group(at, chain.row_group);
      F32 total = F32{};
      for (int atom = 0; atom < m; ++atom) total += term(rows, group, atom);
      at.store(scratch.mixture, total);
    }
    for (WideLanes at : team.wide(chain.n_groups)) {
      F64 gamma = select(at.active(), at.load(prior.gamma), 1.0);
      F64 rate = select(gamma < 1.0, gamma, sqrt(gamma));
      F64 shared = log_gamma(gamma) + log(0.5 * rate), now = log_gamma(gamma * double(m));
      at.store(scratch.tail_rate, rate);
      at.store(prior.narrow_gamma, gamma);
      if (m > 1) at.store(scratch.log_constants, now - log_gamma(gamma * (m - 1.0)) - shared);
      at.store(scratch.log_constants.from(chain.n_groups), log_gamma(gamma * (m + 1.0)) - now - shared);
    }
    team.sync();
  }

  // The distance from `mean` to the nearest of the first m atoms that the jump leaves alone.
  DEVICE float clearance(Jump jump, int m, float mean) const {
    F32 nearest = splat(-1e30f);
    for (Lanes at : team.lanes(m)) {
      I32 atom = at.index();
      Mask other = at.active() & (atom != jump.whole) & (atom != jump.left) & (atom != jump.right);
      nearest = select(other, larger(-fabs(at.load(atoms.mean) - mean), nearest), nearest);
    }
    return -team.max(nearest);
  }

  DEVICE void sum_the_rest(Jump jump, int m) const {
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 top = splat(kLogZero), sum = F32{};
      for (int atom = 0; atom < m; ++atom) {
        if (!jump.moves(atom)) top = larger(at.load(chain.log_weights_of(atom)), top);
      }
      for (int atom = 0; atom < m; ++atom) {
        if (!jump.moves(atom)) sum += fast_exp(at.load(chain.log_weights_of(atom)) - top);
      }
      at.store(scratch.log_rest, top + log(sum));
    }
  }

  // Proposes the weights, as log odds against the rest. Gives their part of the log ratio, and the right
  // half's share of the rows. Where a group all but lacks the atom, the log odds have an exponential tail
  // with twice the rate after a split. Halving them there keeps such groups from vetoing the jump.
  DEVICE double propose_weights(Key key, Jump jump, double& right_share) const {
    Array<float> whole = chain.log_weights_of(jump.whole), left = chain.log_weights_of(jump.left),
                 right = chain.log_weights_of(jump.right);
    F32 log_ratio = F32{}, rows_of_both = F32{}, rows_of_right = F32{};
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 size = larger(to_float(chain.group_sizes(at)), splat(1.0f)), edge = log(0.3f / size);
      F32 rest = at.load(scratch.log_rest), rate = at.load(scratch.tail_rate);
      F32 merged, both, odds;
      if (jump.splits) {
        U32 bits = threefry(key, to_unsigned(at.index()), 0).a;
        odds = log(unit_interval(bits | 1u)) / select((bits & 1u) == 0u, rate, -rate);
      } else {
        odds = at.load(right) - at.load(left);
      }
      F32 lesser = log1p(exp(-fabs(odds))), log_share = smaller(odds, F32{}) - lesser;
      if (jump.splits) {
        merged = at.load(whole) - rest;
        both = larger(merged, 0.5f * (merged + edge));
        F32 total = at.load(whole) + (both - merged);
        at.store(right, total + log_share);
        at.store(left, total + (smaller(-odds, F32{}) - lesser));
      } else {
        F32 total = larger(at.load(left), at.load(right)) + lesser;
        both = total - rest;
        merged = smaller(both, 2.0f * both - edge);
        at.store(whole, total + (merged - both));
      }
      F32 gamma = at.load(prior.narrow_gamma), growth = softplus(both) - softplus(merged);
      F32 log_fraction = -softplus(-both);
      F32 part = at.load(scratch.log_constants.row(jump.splits, chain.n_groups));
      part += gamma * (both - merged + log_fraction - 2.0f * lesser) + (rate - gamma) * fabs(odds);
      part -= (gamma * float(jump.n_merged) + size) * growth + select(both < edge, 0.693147181f, 0.0f);
      log_ratio += at.keep(part);
      rows_of_both += at.keep(size * exp(log_fraction));
      rows_of_right += at.keep(size * exp(log_fraction + log_share));
    }
    team.sync();
    right_share = (team.sum(rows_of_right) + 1e-3) / (team.sum(rows_of_both) + 2e-3);
    return team.sum(log_ratio);
  }

  DEVICE void set_atom(int atom, double mean, double variance) const {
    team.write(atoms.mean[atom], mean);
    team.write(atoms.variance[atom], variance);
    team.write(atoms.half_precision[atom], 0.5 / variance);
    team.write(atoms.log_peak[atom], -0.5 * (log(variance) + kLogTwoPi));
  }

  DEVICE double log_variance(int atom) const { return -2.0 * atoms.log_peak[atom] - kLogTwoPi; }

  // False if the halves would have no variance left.
  DEVICE bool propose_atoms(Random& random, Jump jump, double share) const {
    if (!jump.splits) {
      double left = atoms.mean[jump.left], gap = atoms.mean[jump.right] - left;
      double within = (1 - share) * atoms.variance[jump.left] + share * atoms.variance[jump.right];
      set_atom(jump.whole, left + share * gap, within + share * (1 - share) * square(gap));
      return true;
    }
    double mean = atoms.mean[jump.whole], variance = atoms.variance[jump.whole];
    double gap = kGapScale * sqrt(variance) * random.exponential() * (random.uniform() < 0.5 ? -1 : 1);
    double within = variance - share * (1 - share) * square(gap), ratio = exp(kLogRatioSd * random.normal());
    if (within <= 0) return false;
    double left_variance = within / (1 - share + share * ratio);
    set_atom(jump.left, mean - share * gap, left_variance);
    set_atom(jump.right, mean + (1 - share) * gap, left_variance * ratio);
    return true;
  }

  // The base measure's density of the mean and the log variance, but for its constant.
  DEVICE double log_base(NormalInverseGamma base, int atom) const {
    double spread = 2 * base.b + base.k * square(atoms.mean[atom] - base.m);
    return -(base.a + 0.5) * log_variance(atom) - spread * atoms.half_precision[atom];
  }

  DEVICE bool in_range(int atom) const {
    return log_variance(atom) > kLeastLogVariance && log_variance(atom) < kMostLogVariance;
  }

  // The atoms' base measure, their proposal and its Jacobian.
  DEVICE double atoms_log_ratio(Jump jump, double share) const {
    NormalInverseGamma base = base_measure(atoms);
    double gap = fabs(atoms.mean[jump.right] - atoms.mean[jump.left]) / sqrt(atoms.variance[jump.whole]);
    double log_ratio = log_variance(jump.right) - log_variance(jump.left);
    double within = (1 - share) * atoms.variance[jump.left] + share * atoms.variance[jump.right];
    return log_base(base, jump.left) + log_base(base, jump.right) - log_base(base, jump.whole) +
           1.5 * log_variance(jump.whole) - log(within) + gap / kGapScale +
           0.5 * square(log_ratio / kLogRatioSd);
  }

  // The proposed state's log likelihood less the present one's; kLogZero if a row's changes too much.
  DEVICE double log_likelihood_gain(Jump jump) const {
    F32 gain = F32{}, product = splat(1.0f);
    int factors = 0;
    for (Lanes at : team.lanes(chain.n_rows)) {
      NormalRows<Normal> rows(chain, atoms, at);
      SortedIndex group(at, chain.row_group);
      F32 change =
          term(rows, group, jump.left) + term(rows, group, jump.right) - term(rows, group, jump.whole);
      F32 now = at.load(scratch.mixture), ratio = 1.0f + (jump.splits ? change : -change) / now;
      Mask fair =
          (ratio > 1 / kMostRowRatio) & (ratio < kMostRowRatio) & (smaller(now, now * ratio) > 1e-25f);
      gain = select(at.active() & !fair, kLogZero, gain);
      product = select(at.active() & fair, product * ratio, product);
      if (++factors % 12 == 0) gain += log(product), product = splat(1.0f);
    }
    return team.sum(gain + log(product));
  }

  DEVICE void copy_atom(int from, int to) const {
    set_atom(to, atoms.mean[from], atoms.variance[from]);
    for (Lanes at : team.lanes(chain.n_groups)) {
      at.store(chain.log_weights_of(to), at.load(chain.log_weights_of(from)));
    }
    team.sync();
  }

  DEVICE Jump choose(Random& random, int m) const {
    int pick = random.below(2 * m), atom = pick / 2;
    if (pick % 2) return {true, atom, m, m + 1, m};
    Jump jump{false, m, atom, atom, m - 1};
    float nearest = clearance(jump, m, atoms.mean[atom]);
    for (int other = 0; other < m; ++other) {
      if (other != atom && fabs(atoms.mean[other] - atoms.mean[atom]) == nearest) jump.right = other;
    }
    return jump;
  }

  // Gives the number of atoms afterwards.
  DEVICE int attempt(Random& random, Key key, int m, double log_constant) const {
    Jump jump = choose(random, m);
    if (jump.n_merged < 2 || jump.left == jump.right || !prior.allows(jump.splits ? m + 1 : m - 1)) return m;
    sum_the_rest(jump, m);
    double share, log_ratio = log_constant + propose_weights(key, jump, share);
    if (!propose_atoms(random, jump, share)) return m;
    if (!in_range(jump.whole) || !in_range(jump.left) || !in_range(jump.right)) return m;
    float left = atoms.mean[jump.left], right = atoms.mean[jump.right], gap = fabs(right - left);
    int ways = (gap <= clearance(jump, m, left)) + (gap <= clearance(jump, m, right));
    if (ways == 0) return m;
    log_ratio += atoms_log_ratio(jump, share) + log(prior.growth(jump.n_merged) * 0.5 * ways);
    if (!((jump.splits ? log_ratio : -log_ratio) + log_likelihood_gain(jump) > -random.exponential()))
      return m;
    if (jump.splits) {
      copy_atom(jump.right, jump.whole);
      return m + 1;
    }
    copy_atom(jump.whole, jump.left);
    copy_atom(m - 1, jump.right);
    return m - 1;
  }
};

}  // namespace

DEVICE void sudden_splits(Task task, const Chain& chain, const SuddenSplits& scratch) {
  Team team = task.team;
  Mover mover{team, chain, scratch, *scratch.prior, *scratch.likelihood};
  F64 most_gamma = F64{};
  for (WideLanes at : team.wide(chain.n_groups)) {
    most_gamma = select(at.load(mover.prior.gamma) > most_gamma, at.load(mover.prior.gamma), most_gamma);
  }
  if (team.max(most_gamma) > kMostGamma) return;
  NormalInverseGamma base = base_measure(mover.atoms);
  double log_constant =
      log(sqrt(base.k) * 2 * kGapScale * kLogRatioSd) + base.a * log(base.b) - log_gamma(base.a);
  Random random = task.random(0);
  int m = chain.n_atoms[0], prepared = 0;
  for (int attempt = 0; attempt < scratch.attempts; ++attempt) {
    if (!chain.has_room(team, m + 2)) return;
    if (prepared != m) mover.prepare(prepared = m);
    m = mover.attempt(random, task.key(1 + attempt), m, log_constant);
  }
  team.write(chain.n_atoms[0], m);
  team.write(mover.prior.n_components[0], m);
}
STAGE(sudden_splits, SuddenSplits, per_chain)
