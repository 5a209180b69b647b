// Which values of the two groups are one atom, for the likelihood correlated_observed.
//
// A value moves with all its rows among *places*, each of which holds at most one value of a group, or to
// kDust, where it is alone. Two values in one place add log g(x, y) / (g(x) g(y)) to the log posterior. The
// rest comes from the prior, as a struct that gives the log weight of a value with n rows:
//
//   double term(int place, int m)     what a place contributes whatever n is, if its other value has m rows
//   V joined(double n, V m, V term)   at that place
//   double alone(double n)            at kDust
#include "likelihoods/correlated_observed.cuh"
#include "priors/additive.cuh"
#include "priors/corm/corm.cuh"

struct Matching {
  LINK(void, prior);
  LINK(CorrelatedObserved, likelihood);
  SCRATCH(int, taken, atoms);  // by the group that moves
  SCRATCH(int, other_count, atoms);
  SCRATCH(double, other_value, atoms);  // standardised by m0 and s0
  SCRATCH(double, term, atoms);
  SCRATCH(double, chance, atoms);
};

// Far above kLogZero, so that a value with no better place stays where it is.
constexpr double kLeastLogRatio = -1e20;
// Values of like counts swap most easily, so half the swaps are with one so near in rank.
constexpr int kSwaps = 4, kNearRanks = 3;

template <class Weights>
struct GroupMoves {
  Team team;
  const Matching& matching;
  const Weights& weights;
  int n_places;
  const CorrelatedObserved& likelihood = *matching.likelihood;
  double m0 = likelihood.m0[0], gain = 1 / likelihood.s0[0], rho = likelihood.rho[0];
  double precision = 1 / ((1 - rho) * (1 + rho)), log_peak = 0.5 * log(precision);

  DEVICE double standardised(int v) const { return (likelihood.value[v] - m0) * gain; }

  template <class V>
  DEVICE V log_weight(int v, V m, V y, V term) const {
    double x = standardised(v);
    V log_ratio = log_peak + 0.5 * (x * x - precision * square(x - rho * y));
    log_ratio = select(log_ratio > kLeastLogRatio, log_ratio, kLeastLogRatio);
    return weights.joined(likelihood.count[v], m, term) + select(m > 0.0, log_ratio, 0.0);
  }
  DEVICE_CALL double log_weight(int v, int place) const {
    if (place == kDust) return weights.alone(likelihood.count[v]);
    return log_weight(v, double(matching.other_count[place]), matching.other_value[place],
                      matching.term[place]);
  }

  DEVICE void fill_places(int group) const {
    team.sync();
    for (int p : team.each(n_places)) {
      matching.taken[p] = matching.other_count[p] = 0, matching.other_value[p] = 0;
    }
    team.sync();
    for (int v : team.each(likelihood.n_values)) {
      int p = likelihood.place[v];
      if (p == kDust) continue;
      if ((v >= likelihood.n_first) == group) {
        matching.taken[p] = 1;
      } else {
        matching.other_count[p] = likelihood.count[v], matching.other_value[p] = standardised(v);
      }
    }
    team.sync();
    for (int p : team.each(n_places)) matching.term[p] = weights.term(p, matching.other_count[p]);
    team.sync();
  }

  // A Gibbs step among the places that its group leaves free.
  DEVICE void redraw(int v, double uniform) const {
    int chosen = likelihood.place[v];
    if (chosen != kDust) team.write(matching.taken[chosen], 0);
    double alone = log_weight(v, kDust);
    F64 top = splat(alone), sum = F64{};
    for (WideLanes at : team.wide(n_places)) {
      F64 term =
          log_weight(v, at.load(matching.other_count), at.load(matching.other_value), at.load(matching.term));
      term = select(at.active() & (at.load(matching.taken) == 0.0), term, double(kLogZero));
      at.store(matching.chance, term);
      top = select(term > top, term, top);
    }
    double largest = team.max(top);
    for (WideLanes at : team.wide(n_places)) {
      F64 term = at.load(matching.chance) - largest, chance = at.keep(select(term > -700.0, exp(term), 0.0));
      at.store(matching.chance, chance);
      sum += chance;
    }
    double of_dust = exp(alone - largest), left = uniform * (team.sum(sum) + of_dust) - of_dust;
    team.sync();
    chosen = kDust;
    for (int p = 0; p < n_places && left > 0; ++p) {
      if (matching.chance[p] > 0) chosen = p, left -= matching.chance[p];
    }
    team.write(likelihood.place[v], chosen);
    if (chosen != kDust) team.write(matching.taken[chosen], 1);
  }

  // A Metropolis step in which two values of one group exchange places.
  DEVICE void swap(int v, int w, double uniform) const {
    int p = likelihood.place[v], q = likelihood.place[w];
    if (p == q) return;
    if (log(uniform) < (log_weight(v, q) - log_weight(v, p)) + (log_weight(w, p) - log_weight(w, q))) {
      team.write(likelihood.place[v], q);
      team.write(likelihood.place[w], p);
    }
  }

  DEVICE void run(Random random, int group) const {
    fill_places(group);
    Range own = likelihood.values_of(group);
    for (int v = own.begin; v < own.end; ++v) {
      redraw(v, random.uniform());
      for (int turn = 0; turn < kSwaps; ++turn) {
        int step = 1 + random.below(turn % 2 ? kNearRanks : own.size() - 1);
        swap(v, own.begin + (v - own.begin + step) % own.size(), random.uniform());
      }
    }
  }
};

// ---- Given the jumps, the places are the atoms. Each row of a value brings a factor, whatever its partner.

template <class LogFactor>
struct GivenJumps {
  LogFactor log_factor;  // of an atom
  double log_dust;       // which has no ties

  DEVICE double term(int place, int) const { return log_factor(place); }
  template <class V>
  DEVICE V joined(double n, V, V term) const {
    return n * term;
  }
  DEVICE double alone(double n) const { return n == 1 ? log_dust : kLogZero; }
};

template <class LogFactor, class LogDust>
DEVICE void match_given_jumps(Task task, const Chain& chain, const Matching& matching, LogFactor log_factor,
                              LogDust log_dust) {
  const CorrelatedObserved& likelihood = *matching.likelihood;
  for (int v : task.team.each(likelihood.n_values)) likelihood.place[v] = likelihood.cluster_of(chain, v);
  for (int group = 0; group < 2; ++group) {
    auto of_group = [&](int atom) { return log_factor(atom, group); };
    using Weights = GivenJumps<decltype(of_group)>;
    Weights weights{of_group, log_dust(group)};
    GroupMoves<Weights>{task.team, matching, weights, chain.n_atoms[0]}.run(task.random(group), group);
  }
}

DEVICE void pooled_match(Task task, const Chain& chain, const Matching& matching) {
  match_given_jumps(
      task, chain, matching, [&](int atom, int group) { return double(chain.log_weights_of(atom)[group]); },
      [&](int group) { return double(chain.log_dust[group]); });
}
STAGE(pooled_match, Matching, per_chain)

// With the scores integrated out the factor is the p_jk of corm.cuh. Given them, a value of many rows would
// fit no atom but its own.
DEVICE void corm_match(Task task, const Chain& chain, const Matching& matching) {
  const Corm& prior = *static_cast<const Corm*>(matching.prior);
  match_given_jumps(
      task, chain, matching,
      [&](int atom, int group) {
        return -softplus(-double(prior.log_u[group]) - chain.log_base_weights[atom]);
      },
      [&](int group) {
        return double(prior.log_u[group]) + prior.log_total[group] + chain.log_dust[group] -
               log(prior.phi[0]);
      });
}
STAGE(corm_match, Matching, per_chain)

// ---- Under `additive` a group's own jump is closed to the other, so all jumps are integrated out given u.
// The places are then the second group's values, and the weights are the clusters' factors in additive.cu.

struct GivenLatents {
  double log_own_mass, log_shared_mass, first_tilt, second_tilt, shared_tilt;

  DEVICE double single(double n, double tilt) const {
    return log_gamma(n) + log_add(log_shared_mass - n * shared_tilt, log_own_mass - n * tilt);
  }
  DEVICE double term(int, int m) const { return log_shared_mass - single(m, second_tilt); }
  template <class V>
  DEVICE V joined(double n, V m, V term) const {
    return term + log_gamma(n + m) - (n + m) * shared_tilt;
  }
  DEVICE double alone(double n) const { return single(n, first_tilt); }
};

DEVICE void additive_match(Task task, const Chain& chain, const Matching& matching) {
  Team team = task.team;
  const Additive& prior = *static_cast<const Additive*>(matching.prior);
  const CorrelatedObserved& likelihood = *matching.likelihood;
  int n_first = likelihood.n_first, n_second = likelihood.n_values - n_first;
  for (int v : team.each(likelihood.n_values)) {
    int second = likelihood.seen[2 * likelihood.cluster_of(chain, v) + 1];
    likelihood.place[v] = second == kUnseen ? kDust : second - n_first;
  }
  auto log_of = [](double mass) { return mass > 0 ? log(mass) : kLogZero; };
  GivenLatents weights{log_of(prior.own_mass()), log_of(prior.shared_mass()), softplus(prior.log_u[0]),
                       softplus(prior.log_u[1]), prior.shared_tilt(team, chain)};
  GroupMoves<GivenLatents>{team, matching, weights, n_second}.run(task.random(0), 0);
  int n_atoms = n_second + team.compact(
                               {0, n_first}, [&](int v) { return likelihood.place[v] == kDust; },
                               [&](int v, int rank) { likelihood.place[v] = n_second + rank; });
  if (chain.has_room(team, n_atoms)) team.write(chain.n_atoms[0], n_atoms);
}
STAGE(additive_match, Matching, per_chain)
