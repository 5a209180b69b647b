// The priors whose base is a Poisson process of jumps, and whose weights are independent given those, as
// split_jumps.cu sees them. The jumps are exp(log_base_weights). A *measure* is one set of weights. Each
// gives
//
//   log_least      a log jump above which every jump is an atom, occupied or not
//   log_intensity  of the log jumps, but for factors that depend on their sum alone
//   log_density    of an atom's log weights, as they are stored
//   shape, log_scale  of a gamma distribution that is like it, for proposals
#pragma once

#include "priors/corm/corm.cuh"
#include "priors/hdp.cuh"
#include "priors/hngg.cuh"
#include "priors/stable_density.cuh"

DEVICE F64 density_of_log_gamma(double shape, F64 x) { return shape * x - exp(x) - log_gamma(shape); }

struct HdpJumps {
  const Chain& chain;
  const Hdp& prior;

  DEVICE Chain measures() const { return chain; }
  DEVICE int measure_of(int group) const { return group; }
  // The first bound keeps the log weights within float32.
  DEVICE double log_least() const {
    double by_shape = -25 - prior.log_concentration[0], by_dust = log(0.003 / chain.n_groups);
    return by_shape > by_dust ? by_shape : by_dust;
  }
  DEVICE double log_jump(int atom) const { return prior.log_share[atom]; }
  DEVICE double log_intensity(int) const { return log(prior.alpha0[0]); }
  DEVICE double mass(int atom) const { return exp(prior.log_concentration[0] + log_jump(atom)); }
  DEVICE F64 log_density(int atom, WideLanes, F64 x) const { return density_of_log_gamma(mass(atom), x); }
  DEVICE F64 shape(int atom, WideLanes, F64) const { return splat(mass(atom)); }
  DEVICE double log_scale(int) const { return 0; }
  DEVICE bool allows(double) const { return true; }
  DEVICE void set(Team team, int atom, double log_jump) const { team.write(prior.log_share[atom], log_jump); }
  DEVICE void copy(Team team, int from, int to) const { set(team, to, log_jump(from)); }
};

struct CormJumps {
  const Chain& chain;
  const Corm& prior;
  Directing law = prior.directing();
  double unit = prior.log_unit[0];
  // The mass times the directing measure's constant, which the dust is a multiple of.
  double log_mass = chain.log_base_dust[0] - unit - law.log_dust(prior.edge[0]);

  DEVICE Chain measures() const { return prior.measures_of(chain); }
  DEVICE int measure_of(int group) const { return prior.has_nesting ? prior.group_labels[group] : group; }
  DEVICE double log_least() const { return law.log_jump(prior.edge[0]) + unit; }
  DEVICE double log_jump(int atom) const { return law.log_jump(prior.position[atom]) + unit; }
  DEVICE double log_intensity(int atom) const {
    double t = prior.position[atom];
    return log_mass + (law.stable ? -law.sigma * t : (1 - law.phi) * softplus(t));
  }
  DEVICE F64 shape(int, WideLanes, F64) const { return splat(law.phi); }
  DEVICE double log_scale(int atom) const { return log_jump(atom); }
  DEVICE F64 log_density(int atom, WideLanes at, F64 x) const {
    return density_of_log_gamma(law.phi, x + at.load(prior.log_total) - log_jump(atom));
  }
  DEVICE bool allows(double log_jump) const { return law.stable || log_jump - unit < -1e-12; }
  DEVICE void set(Team team, int atom, double log_jump) const {
    double log_s = log_jump - unit;
    team.write(prior.position[atom], law.stable ? log_s : log_s - log(-expm1(log_s)));
  }
  DEVICE void copy(Team team, int from, int to) const {
    team.write(prior.position[to], prior.position[from]);
  }
};

struct HnggJumps {
  const Chain& chain;
  const Hngg& prior;
  StableDensity stable;
  double least_mass;  // of the groups' b_j

  DEVICE Chain measures() const { return chain; }
  DEVICE int measure_of(int group) const { return group; }
  DEVICE double log_least() const {
    double by_mean = log(StableDensity::kLeastMean / least_mass), by_dust = log(0.03 / chain.n_groups);
    return by_mean > by_dust ? by_mean : by_dust;
  }
  DEVICE double log_jump(int atom) const { return chain.log_base_weights[atom]; }
  DEVICE double log_intensity(int atom) const {
    Ngg base = prior.base_ngg();
    return log(base.kappa) - base.sigma * (log_jump(atom) + prior.log_base_total[0]) -
           log_gamma(1 - base.sigma);
  }
  DEVICE F64 log_mean(int atom, WideLanes at) const {
    return prior.group_ngg().log_mass(at.load(prior.tilt)) + log_jump(atom);
  }
  // For a part of a weight whose logarithm is `whole`.
  DEVICE F64 shape(int atom, WideLanes at, F64 whole) const {
    F64 log_mean = this->log_mean(atom, at), excess = whole - softplus(log_mean);
    return exp(log_mean - stable.sigma * select(excess > 0.0, excess, 0.0)) + 0.7 * stable.sigma;
  }
  DEVICE double log_scale(int) const { return 0; }
  DEVICE F64 log_density(int atom, WideLanes at, F64 x) const {
    return stable.log_density(log_mean(atom, at), x);
  }
  DEVICE bool allows(double) const { return true; }
  DEVICE void set(Team team, int atom, double) const { team.write(chain.owner[atom], kShared); }
  DEVICE void copy(Team team, int from, int to) const { team.write(chain.owner[to], chain.owner[from]); }
};
