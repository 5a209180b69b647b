// Atoms with a normal-inverse-gamma base measure, for any struct with the hyperparameters and the
// per-atom arrays of `Normal`.
#pragma once

#include "core/terms.cuh"
#include "likelihoods/gamma_base.cuh"
#include "likelihoods/spread.cuh"

// Variances of the standardised data stay within what float32 can square and invert.
constexpr float kLeastLogVariance = -32, kMostLogVariance = 80;

template <class Part>
struct NormalRows {
  const Part& likelihood;
  F32 y;
  DEVICE NormalRows(const Chain&, const Part& likelihood, Lanes at)
      : likelihood(likelihood), y(at.load(likelihood.y)) {}
  DEVICE NormalRows(const Part& likelihood, F32 y) : likelihood(likelihood), y(y) {}
  DEVICE F32 log_density(int atom) const {
    return likelihood.log_peak[atom] - likelihood.half_precision[atom] * square(y - likelihood.mean[atom]);
  }
  DEVICE F32 score(int atom, int c) const {
    F32 shift = y - likelihood.mean[atom], pull = likelihood.half_precision[atom] * shift;
    return c == 0 ? 2.0f * pull : pull * shift - 0.5f;
  }
};
template <class Part>
constexpr bool kIsLight<NormalRows<Part>> = true;

struct NormalSums {
  double n, sum, sum_of_squares;

  DEVICE double squares_about(double centre) const {
    if (n == 0) return 0;
    double average = sum / n, scatter = sum_of_squares - sum * average;
    return (scatter > 0 ? scatter : 0) + n * square(average - centre);
  }
};

struct NormalInverseGamma {
  double m, k, a, b;

  DEVICE NormalInverseGamma given(NormalSums data) const {
    if (data.n == 0) return *this;
    double average = data.sum / data.n, scatter = data.sum_of_squares - data.sum * average;
    double share = data.n / (k + data.n);
    double spread = (scatter > 0 ? scatter : 0) + k * share * square(average - m);
    return {m + share * (average - m), k + data.n, a + 0.5 * data.n, b + 0.5 * spread};
  }
};

template <class Part>
DEVICE NormalInverseGamma base_measure(const Part& part) {
  return {part.m0[0], part.k0[0], part.a0[0], part.b0[0]};
}

// Draws each of `atoms` from its posterior; sums(k) gives the data of cluster k.
template <class Part, class Sums>
DEVICE void draw_normal_atoms(Task task, const Chain& chain, const Part& part, Range atoms, Sums sums) {
  NormalInverseGamma base = base_measure(part);
  int n_clusters = chain.n_clusters[0];
  for (int atom : task.team.each(atoms)) {
    NormalInverseGamma law = atom < n_clusters ? base.given(sums(atom)) : base;
    part.mean[atom] = float(law.m), part.strength[atom] = float(law.k);
    part.shape[atom] = float(law.a), part.scale[atom] = float(law.b);
  }
  task.team.sync();
  for (Lanes at : task.team.lanes(atoms)) {
    F32 log_variance =
        log(at.load(part.scale)) - draw_log_gamma(task.key(0), at.index(), at.load(part.shape));
    log_variance = clamp_to(log_variance, kLeastLogVariance, kMostLogVariance);
    F32 variance = exp(log_variance);
    F32 shift = sqrt(variance) / sqrt(at.load(part.strength)) * draw_normal(task.key(1), at.index());
    at.store(part.mean, clamp_to(at.load(part.mean) + shift, -1e18f, 1e18f));
    at.store(part.variance, variance);
    at.store(part.half_precision, 0.5f / variance);
    at.store(part.log_peak, -0.5f * (log_variance + float(kLogTwoPi)));
  }
  task.team.sync();
}

// m0, k0, a0 and b0 in turn, given the K occupied atoms.
template <class Part>
DEVICE void update_normal_base(Task task, const Chain& chain, const Part& part) {
  Team team = task.team;
  Random random = task.random(2);
  int k = chain.n_clusters[0];
  NormalInverseGamma base = base_measure(part);
  auto total = [&](auto term) {
    F64 sum = F64{};
    for (WideLanes at : team.wide(k)) sum += at.keep(term(at));
    return team.sum(sum);
  };
  double precision = total([&](WideLanes at) { return 2.0 * at.load(part.half_precision); });
  if (part.m0_prior.random()) {
    double linear =
        total([&](WideLanes at) { return 2.0 * at.load(part.half_precision) * at.load(part.mean); });
    base.m = update_normal_form(random, part.m0_prior, base.m, base.k * linear, base.k * precision);
    team.write(part.m0[0], base.m);
  }
  if (part.k0_prior.random()) {
    double rate = total(
        [&](WideLanes at) { return at.load(part.half_precision) * square(at.load(part.mean) - base.m); });
    team.write(part.k0[0], update_gamma_form(random, part.k0_prior, base.k, 0.5 * k, rate));
  }
  double log_precision = k * kLogTwoPi + 2 * total([&](WideLanes at) { return at.load(part.log_peak); });
  update_gamma_base(team, random, part, k, precision, log_precision);
}

// The occupied atoms, the base measure given those, then the fresh atoms from it.
template <class Part, class Sums>
DEVICE void update_normal_atoms(Task task, const Chain& chain, const Part& part, Sums sums) {
  bool random_base =
      part.m0_prior.random() || part.k0_prior.random() || part.a0_prior.random() || part.b0_prior.random();
  int n_atoms = chain.n_atoms[0], first_fresh = random_base ? chain.n_clusters[0] : n_atoms;
  draw_normal_atoms(task, chain, part, {0, first_fresh}, sums);
  if (!random_base) return;
  update_normal_base(task, chain, part);
  draw_normal_atoms(task, chain, part, {first_fresh, n_atoms}, sums);
}

// Student's t with 2 a0 degrees of freedom.
template <class Part>
DEVICE void predict_student(Task task, const Chain& chain, const Part& likelihood) {
  double a0 = likelihood.a0[0], spread = 2 * likelihood.b0[0] * (1 + 1 / likelihood.k0[0]);
  float log_peak = float(log_rising(a0, 0.5) - 0.5 * log(kPi * spread));
  float m0 = float(likelihood.m0[0]), precision = float(1 / spread), power = float(a0 + 0.5);
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    F32 distance = smaller(precision * square(at.load(likelihood.y) - m0), splat(1e37f));
    at.store(chain.log_predictive, log_peak - power * log1p(distance));
  }
}

// The mean, then the sd, of a normal law, given the sums of its variates.
DEVICE void update_normal_law(Team team, Random& random, NormalSums sums, const Hyperprior& mean_prior,
                              double& mean, const Hyperprior& sd_prior, double& sd) {
  double weight = 1 / square(sd);
  team.write(mean, update_normal_form(random, mean_prior, mean, weight * sums.sum, weight * sums.n));
  team.write(sd, update_normal_spread(random, sd_prior, kSd, sd, sums.n, sums.squares_about(mean)));
}
