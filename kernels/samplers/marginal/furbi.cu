// The marginal sampler of Ascolani, Franzolini, Lijoi and Prunster (section S4.4), for `pooled`, `additive`
// and `corm`. Given u, each has a factor for each cluster; the priors' own files give those, and update
// the hyperparameters.
#include "priors/additive.cuh"
#include "priors/corm/psi.cuh"
#include "priors/pooled.cuh"
#include "samplers/marginal/rules.cuh"

struct MarginalFurbi {
  LINK(void, prior);
  LINK(Seats, seats);
  SCRATCH(int64, group_moments, atoms, 2);  // for `additive`
};

DEVICE void pooled_reseat(Task task, const Chain& chain, const MarginalFurbi& sampler) {
  const Pooled& prior = *static_cast<const Pooled*>(sampler.prior);
  Seating seating(task.team, chain, *sampler.seats);
  reseat(task, seating, NggRule(prior.sigma[0], prior.ngg().log_mass(prior.tilt[0])));
}
STAGE(pooled_reseat, MarginalFurbi, per_chain)

// A cluster's mark is log(1 + u_l) if its rows of other groups all lie in group l. The sums of those rows'
// group numbers and of their squares tell that without a search of the groups.
struct AdditiveRule {
  static constexpr double kSpanning = 1e30;  // a tilt that rules out a group's own process
  const Seating& seating;
  const Additive& prior;
  Array<int64> moments;
  double log_own, log_shared, shared_tilt, tilt = 0;

  DEVICE AdditiveRule(const Seating& seating, const Additive& prior, Array<int64> moments)
      : seating(seating),
        prior(prior),
        moments(moments),
        log_own(log_or_zero(prior.own_mass())),
        log_shared(log_or_zero(prior.shared_mass())),
        shared_tilt(prior.shared_tilt(seating.team, seating.chain)) {
    const Chain& chain = seating.chain;
    for (int cell : seating.team.each(2 * chain.capacity)) moments[cell] = 0;
    seating.team.sync();
    for (int row = 0; row < chain.n_rows; ++row) {
      int64 group = chain.row_group[row];
      for (int i : seating.team.each(2)) moments[2 * chain.labels[row] + i] += i ? group * group : group;
    }
    seating.team.sync();
  }

  DEVICE void add(int k, int64 group, int rows) const {
    moments[2 * k] += rows * group, moments[2 * k + 1] += rows * group * group;
  }
  DEVICE void enter(int group) {
    tilt = softplus(prior.log_u[group]);
    for (int k : seating.team.each(seating.n_slots)) {
      add(k, group, -seating.seats.group_counts[k]);
      int64 rest = seating.chain.sizes[k] - seating.seats.group_counts[k];
      int64 home = rest ? moments[2 * k] / rest : 0;
      seating.seats.marks[k] =
          moments[2 * k + 1] == rest * home * home ? softplus(prior.log_u[home]) : kSpanning;
    }
    seating.team.sync();
  }
  DEVICE void leave(Random&, int group) const {
    for (int k : seating.team.each(seating.n_slots)) add(k, group, seating.seats.group_counts[k]);
  }

  // A cluster's factor, over Gamma(n).
  template <class V>
  DEVICE V log_factor(V n, V own_tilt) const {
    return log_add(log_shared - n * shared_tilt, log_own - n * own_tilt);
  }
  DEVICE F64 log_join(F64 own, F64 rest, F64 mark) const {
    F64 n = own + rest, after = select(rest > 0.0, double(kSpanning), tilt);
    return log(n) + (log_factor(n + 1.0, after) - log_factor(n, select(own > 0.0, after, mark)));
  }
  DEVICE double log_opening(Random&, int, int) const { return log_factor(1.0, tilt); }
};

DEVICE void additive_reseat(Task task, const Chain& chain, const MarginalFurbi& sampler) {
  Seating seating(task.team, chain, *sampler.seats);
  reseat(task, seating,
         AdditiveRule(seating, *static_cast<const Additive*>(sampler.prior), sampler.group_moments));
}
STAGE(additive_reseat, MarginalFurbi, per_chain)

// The factor has no closed form, so a cluster keeps its jump, whose `log_jump` is its mark. A new cluster is
// offered one, as in Neal's algorithm 8 ("Markov chain sampling methods for Dirichlet process mixture
// models"). The offer has the law of a lone row's jump were all of u in one group: a ratio of gamma variates.
struct CormRule {
  const Seating& seating;
  const Corm& prior;
  Directing law;
  double unit, node_centre, log_intensity, log_scale, total_u = 0, log_u = 0, centre = 0;

  DEVICE CormRule(const Seating& seating, const Corm& prior)
      : seating(seating),
        prior(prior),
        law(prior.directing()),
        unit(prior.log_unit[0]),
        node_centre(central_position(prior, unit)) {
    // The dust alone records the mass that was drawn for the stable measure.
    log_intensity = seating.chain.log_base_dust[0] - (law.log_dust(prior.edge[0]) + unit);
    double log_beta = log_gamma(1 - law.sigma) - log_rising(law.phi + law.sigma, 1 - law.sigma);
    log_scale = log_intensity + log_beta + log(law.phi);
    for (WideLanes at : seating.team.wide(seating.n_slots))
      at.store(seating.seats.marks, law.log_jump(at.load(prior.position)) + unit);
    place_nodes(seating.team, prior, unit, 0);
    for (WideLanes at : seating.team.wide(prior.n_nodes)) at.store(prior.node_tilt, 0.0);
    for (int j = 0; j < prior.n_measures; ++j) add_u(prior.log_u[j], 1);
  }

  DEVICE void add_u(double x, double sign) {
    total_u = fabs(total_u + sign * exp(x));
    for (WideLanes at : seating.team.wide(prior.n_nodes))
      at.store(prior.node_tilt, at.load(prior.node_tilt) + sign * softplus(at.load(prior.node_log_jump) + x));
  }

  // Of the group's log u, once that has been taken out of the sums. psi is as in psi.cuh.
  DEVICE_CALL double log_density(double x) const {
    Team team = seating.team;
    double log_total = log_add(log_or_zero(total_u), x);
    F64 sum = F64{};
    for (WideLanes at : team.wide(prior.n_nodes)) {
      F64 node = at.load(prior.node_log_jump), tilt = at.load(prior.node_tilt) + softplus(node + x);
      F64 gap = exp(-law.phi * softplus(node + log_total)) - exp(-law.phi * tilt);
      sum -= at.keep(gap * at.load(prior.node_weight) *
                     exp(log_intensity + law.log_shape(node_centre + at.load(prior.node_offset))));
    }
    for (WideLanes at : team.wide(seating.n_slots)) {
      F64 cell = log_cell(at.load(seating.seats.group_counts), law.phi, at.load(seating.seats.marks) + x);
      sum += select(at.load(seating.chain.sizes) > 0.0, cell, 0.0);
    }
    double least_psi = law.stable ? exp(law.sigma * log_total) : softplus(log_total + unit);
    return team.sum(sum) - exp(log_intensity - law.log_constant()) * least_psi;
  }

  // An offer that remembered an earlier u would not keep the posterior.
  DEVICE void enter(int group) {
    log_u = prior.log_u[group];
    centre = law.stable ? -log(total_u) : -softplus(log(total_u) + unit);
  }

  // The blocked sampler updates u given truncated jumps. This integrates those out, in steps short enough for
  // the nodes to stay where they are.
  DEVICE void leave(Random& random, int group) {
    add_u(log_u, -1);
    double height = log_density(log_u);
    for (int turn = 0; turn < 3; ++turn) {
      double reach = 2.5 * exp(-3 * square(random.uniform()));
      double proposal = log_u + reach * (2 * random.uniform() - 1), proposed_height = log_density(proposal);
      if (proposed_height - height > -random.exponential()) log_u = proposal, height = proposed_height;
    }
    seating.team.write(prior.log_u[group], log_u);
    add_u(prior.log_u[group], 1);
  }

  DEVICE F64 log_join(F64 own, F64, F64 mark) const { return log(law.phi + own) - softplus(-log_u - mark); }

  DEVICE_CALL double log_opening(Random& random, int slot, int) const {
    Team team = seating.team;
    if (seating.chain.sizes[slot] == 0) {
      double log_above = random.log_of_gamma(1 - law.sigma);
      team.write(prior.position[slot], centre + log_above - random.log_of_gamma(law.phi + law.sigma));
      team.write(seating.seats.marks[slot], law.log_jump(prior.position[slot]) + unit);
    }
    double position = prior.position[slot], mark = seating.seats.marks[slot], x = position - centre;
    F64 tilt = F64{};
    for (WideLanes at : team.wide(prior.n_measures)) tilt += at.keep(softplus(at.load(prior.log_u) + mark));
    double log_offer = (1 - law.sigma) * x - (1 + law.phi) * softplus(x);
    return log_scale + team.max(law.log_shape(splat(position))) - law.phi * team.sum(tilt) -
           softplus(-log_u - mark) - log_offer;
  }
};

DEVICE void corm_reseat(Task task, const Chain& chain, const MarginalFurbi& sampler) {
  Seating seating(task.team, chain, *sampler.seats);
  reseat(task, seating, CormRule(seating, *static_cast<const Corm*>(sampler.prior)));
}
STAGE(corm_reseat, MarginalFurbi, per_chain)
