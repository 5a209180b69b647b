// The clusters' jumps and the hyperparameters, given u and the counts, with the other jumps integrated out.
//
// The stable measure has no scale of its own, so u is rescaled to a sum of one and the scale becomes a mass
// with density 1 / (sigma mass). That is integrated out here, and drawn in fresh.cu.
#include "priors/corm/psi.cuh"

// With many groups phi moves in short steps, and while it is too small the clusters multiply, since copies of
// a cluster add up their scores' shapes. So it starts at one to two times an estimate from Pearson's
// statistic, which is exact in the mean for equal jumps.
DEVICE double starting_phi(Team team, const Chain& chain, const Corm& prior) {
  constexpr double kLeastFreedom = 100;
  int n_clusters = chain.n_clusters[0], d = chain.n_groups;
  double phi = prior.phi[0], freedom = double(d - 1) * (n_clusters - 1), diversity = 1;
  if (prior.has_nesting || !prior.phi_prior.random() || freedom < kLeastFreedom || chain.n_rows < 2 * d)
    return phi;
  F64 pearson = F64{};
  for (int k = 0; k < n_clusters; ++k) {
    double share = double(chain.sizes[k]) / chain.n_rows;
    diversity -= square(share);
    for (WideLanes at : team.wide(d)) {
      F64 mean = share * chain.group_sizes(at);
      pearson += at.keep(square(at.load(chain.counts_of(k)) - mean) / mean);
    }
  }
  double excess = team.sum(pearson) - freedom, noise = sqrt(2 * freedom);
  double estimate =
      diversity * ((chain.n_rows - d) / (excess > noise ? excess : noise) - 1.0 / (n_clusters - 1));
  double start = clamp_to(phi, estimate, 2 * estimate);
  return prior.phi_prior.allows(start) ? start : phi;
}

// Jumps in proportion to the clusters' sizes, and the u at which the mean counts are the counts.
DEVICE void corm_start(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  team.write(prior.phi[0], starting_phi(team, chain, prior));
  Directing law = prior.directing();
  double log_scale = log((law.stable ? 1 : prior.mass[0]) / (law.phi * chain.n_rows));
  F64 total = F64{};
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    F64 position = log(select(at.active(), at.load(chain.sizes), 1.0)) + log_scale;
    at.store(prior.position, position);
    total += at.keep(exp(law.log_jump(position)));
  }
  team.write(prior.log_unit[0], -log(law.phi * team.sum(total)));
  for (Lanes at : team.lanes(prior.n_measures)) {
    F32 size = prior.has_nesting ? at.load(prior.measure_sizes) : to_float(chain.group_sizes(at));
    at.store(prior.measure_sizes, size);
    at.store(prior.log_u, select(size > 0.0f, log(larger(size, splat(1.0f))), kLogZero));
  }
  team.write(prior.restarted[0], 1);
}
STAGE(corm_start, Corm, per_chain)

// Student's t with two degrees of freedom, over the root of two. Its tails forgive a width that is too small.
template <class V>
DEVICE V heavy_step(V uniform) {
  return (uniform - 0.5) / sqrt(uniform * (1.0 - uniform));
}
DEVICE double log_step_density(double step, double width) {
  return -1.5 * log1p(square(step / width)) - log(width);
}

// Of a jump's logarithm. The ratio of two jumps must fit in float32.
constexpr double kLongestJumpStep = 50;

// Makes the unit the sum of u.
DEVICE void recentre(Team team, const Corm& prior) {
  float log_sum = float(log_total_mass(team, prior.log_u, prior.n_measures, kLogZero));
  team.write(prior.log_unit[0], prior.log_unit[0] + log_sum);
  F32 largest = splat(kLogZero), used = F32{};
  for (Lanes at : team.lanes(prior.n_measures)) {
    Mask in_use = at.load(prior.measure_sizes) > 0.0f;
    F32 log_u = select(in_use, at.load(prior.log_u) - log_sum, kLogZero);
    at.store(prior.log_u, log_u);
    largest = larger(log_u, largest);
    used += select(in_use, 1.0f, 0.0f);
  }
  team.write(prior.log_largest_u[0], team.max(largest));
  team.write(prior.n_used[0], team.sum(used));
}

// Each cluster takes its atom's jump, or one out of the dust. Then a random walk is proposed for each, and
// for the unit.
DEVICE void corm_follow(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Directing law = prior.directing();
  int n_clusters = chain.n_clusters[0];
  bool settled = prior.restarted[0] || chain.labels_observed();
  for (int k : team.each(n_clusters)) {
    int atom = settled ? k : chain.origin[k];
    prior.proposed_position[k] = atom == kNewCluster
                                     ? law.pick_from_dust(prior.edge[0], task.random(0, k).uniform())
                                     : prior.position[atom];
  }
  team.write(prior.restarted[0], 0);
  recentre(team, prior);
  double shift = law.stable ? prior.log_unit[0] : 0, unit = prior.log_unit[0] - shift;
  team.write(prior.log_unit[0], unit);

  // Were all u equal, u s would be a ratio of gamma variates of shapes a and b.
  double b = prior.n_used[0] * law.phi + law.sigma, wide = 1 + 1 / (law.phi + law.sigma);
  for (WideLanes at : team.wide(n_clusters)) {
    F64 a = select(at.active(), at.load(chain.sizes), 1.0) - law.sigma;
    F64 width = 2.0 * sqrt((1.0 + 0.5 / a) / a + (1 + 0.5 / b) / b);
    UniformPair u = draw_uniform_pair(task.key(1), at.index());
    F64 position = at.load(prior.proposed_position) + shift;
    F64 proposal = position + heavy_step(u.first) * select(u.second < 0.2, wide, width);
    F64 log_jump = law.log_jump(position), step = law.log_jump(proposal) - log_jump;
    WideMask too_far = fabs(step) > kLongestJumpStep;
    step = select(too_far, 0.0, step);
    at.store(prior.position, position);
    at.store(prior.log_jump, log_jump + unit);
    at.store(prior.proposed_position, select(too_far, position, proposal));
    at.store(prior.jump_step, step);
    at.store(prior.jump_up, expm1(step));
    at.store(prior.jump_down, expm1(-step));
  }
  place_nodes(team, prior, unit, 0);
  if (law.stable) return;
  Random random = task.random(2);
  double width = 3 * (1 / prior.mass[0] + 1 / sqrt(prior.mass[0])) * exp(-3 * random.uniform());
  double step = width * random.normal();
  team.write(prior.proposed_step[0], step);
  place_nodes(team, prior, unit + step, 1);
}
STAGE(corm_follow, Corm, per_chain)

DEVICE void corm_weigh_jumps(Task task, const Chain& chain, const Corm& prior) {
  if (task.index >= prior.n_parts) return;
  Team team = task.team;
  Chain view = prior.measures_of(chain);
  Range measures = prior.part(chain, task.index);
  Array<float> sums = prior.part_sums.row(task.index, chain.capacity);
  float phi = float(prior.phi[0]);
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    float log_jump = prior.log_jump[k], step = prior.jump_step[k], up = prior.jump_up[k],
          down = prior.jump_down[k];
    F32 gain = F32{};
    for (Lanes at : team.lanes(measures)) {
      F32 n = to_float(at.load(view.counts_of(k)));
      gain += at.keep(cell_gain(n, phi, at.load(prior.log_u) + log_jump, step, up, down));
    }
    team.write(sums[k], team.sum(gain));
  }
  sum_tilts(team, prior.log_u, measures, prior.node_log_jump, nodes_in_use(prior),
            prior.part_node_tilts.row(task.index, 2 * prior.n_nodes));
}
STAGE(corm_weigh_jumps, Corm, per_block)

// (u, s) to (u e^step, s e^-step) for the beta measure, which leaves every cell as it is.
DEVICE void move_unit(Team team, Random& random, const Chain& chain, const Corm& prior) {
  Directing law = prior.directing();
  double unit = prior.log_unit[0], step = prior.proposed_step[0];
  F64 gain = F64{};
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    F64 position = at.load(prior.position), log_s = law.log_jump(position) - step;
    WideMask inside = log_s < -1e-300;
    F64 log_rest = log(-expm1(select(inside, log_s, -1.0)));
    at.store(prior.proposed_position, log_s - log_rest);
    gain += at.keep(select(inside, (law.phi - 1) * (log_rest + softplus(position)), double(kLogZero)));
  }
  fill_gaps(team, prior, law.phi, 1, 1);
  double fall = unit_psi(team, prior, law, 0, unit, 0) - unit_psi(team, prior, law, 0, unit + step, 1);
  double log_ratio = team.sum(gain) + prior.mass[0] * fall;
  if (!(-random.exponential() < log_ratio)) return;
  team.write(prior.log_unit[0], unit + step);
  accept_gaps(team, prior);
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    at.store(prior.position, at.load(prior.proposed_position));
  }
  for (WideLanes at : team.wide(prior.n_nodes)) {
    at.store(prior.node_log_jump, at.load(prior.node_log_jump.from(prior.n_nodes)));
    at.store(prior.node_tilt, at.load(prior.node_tilt.from(prior.n_nodes)));
  }
}

// From the information on log phi in negative binomial counts with the clusters' mean sizes.
DEVICE_CALL double phi_width(Team team, const Chain& chain, const Corm& prior, double phi) {
  F64 information = F64{};
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    F64 size = at.load(chain.sizes);
    information += square(size / (size + phi * prior.n_used[0]));
  }
  return 2 / sqrt(1 + 0.5 * prior.n_used[0] * team.sum(information));
}

// Accepts or refuses each jump, and the unit. Then proposes a phi, with the jumps moved the other way so
// that the mean counts stay.
DEVICE void corm_jumps(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Directing law = prior.directing();
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    F64 old = at.load(prior.position), proposal = at.load(prior.proposed_position);
    F64 log_ratio = prior.join_parts(prior.part_sums, chain.capacity, at);
    log_ratio += law.log_shape(proposal) - law.log_shape(old);
    WideMask accept = log(draw_uniform_pair(task.key(0), at.index()).first) < log_ratio;
    F64 position = select(accept, proposal, old);
    at.store(prior.position, position);
    at.store(prior.log_jump, law.log_jump(position) + prior.log_unit[0]);
  }
  for (WideLanes at : team.wide(nodes_in_use(prior))) {
    at.store(prior.node_tilt, prior.join_parts(prior.part_node_tilts, 2 * prior.n_nodes, at));
  }
  team.sync();
  fill_gaps(team, prior, law.phi, 0, 0);
  Random random = task.random(1);
  if (!law.stable) move_unit(team, random, chain, prior);
  if (!prior.phi_prior.random()) return;
  double step = phi_width(team, chain, prior, law.phi) * heavy_step(random.uniform());
  if (!prior.phi_prior.allows(law.phi * exp(step))) step = 0;
  team.write(prior.proposed_step[0], step);
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    at.store(prior.proposed_log_jump, law.log_jump(at.load(prior.position) - step) + prior.log_unit[0]);
  }
}
STAGE(corm_jumps, Corm, per_chain)

DEVICE void corm_weigh_phi(Task task, const Chain& chain, const Corm& prior) {
  if (task.index >= prior.n_parts) return;
  Team team = task.team;
  Chain view = prior.measures_of(chain);
  Range measures = prior.part(chain, task.index);
  double phi = prior.phi[0], proposal = phi * exp(prior.proposed_step[0]), cells = 0;
  double at_zero = log_gamma(proposal) - log_gamma(phi);
  F64 rising = F64{};
  for (int k = 0; k < chain.n_clusters[0]; ++k) {
    F32 gain = F32{};
    for (Lanes at : team.lanes(measures)) {
      F32 n = to_float(at.load(view.counts_of(k))), log_u = at.load(prior.log_u);
      gain += at.keep(log_cell(n, float(proposal), log_u + prior.proposed_log_jump[k]) -
                      log_cell(n, float(phi), log_u + prior.log_jump[k]));
    }
    cells += team.sum(gain);
    for (WideLanes at : team.wide(measures)) {
      F64 n = at.load(view.counts_of(k));
      if (!any_lane(n > 0.0)) continue;
      rising += select(n > 0.0, log_gamma(proposal + n) - log_gamma(phi + n) - at_zero, 0.0);
    }
  }
  team.write(prior.part_phi_ratio[task.index], cells + team.sum(rising));
}
STAGE(corm_weigh_phi, Corm, per_block)

// log of exp(-psi) prod_k nu(t_k - shift), or for the stable measure of its integral over the mass.
DEVICE_CALL double log_jumps_density(Team team, const Chain& chain, const Corm& prior, Directing law,
                                     double shift, int gaps) {
  int k = chain.n_clusters[0];
  F64 shapes = F64{};
  for (WideLanes at : team.wide(k)) shapes += at.keep(law.log_shape(at.load(prior.position) - shift));
  double log_constant = law.log_constant(),
         psi = unit_psi(team, prior, law, log_constant, prior.log_unit[0], gaps);
  if (!law.stable) return team.sum(shapes) - prior.mass[0] * psi;
  return team.sum(shapes) + k * (log_constant - log(psi)) - log(law.sigma);
}

DEVICE void corm_phi(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  double step = prior.proposed_step[0], log_ratio = step;
  Directing laws[2] = {prior.directing(), prior.directing()};
  laws[1].phi *= exp(step);
  for (int part = 0; part < prior.n_parts; ++part) log_ratio += prior.part_phi_ratio[part];
  fill_gaps(team, prior, laws[1].phi, 0, 1);
  for (int proposed = 0; proposed < 2; ++proposed) {
    Directing law = proposed ? laws[1] : laws[0];
    double term = prior.phi_prior.log_density(law.phi) +
                  log_jumps_density(team, chain, prior, law, proposed * step, proposed) +
                  log_step_density(step, phi_width(team, chain, prior, law.phi));
    log_ratio += proposed ? term : -term;
  }
  if (!(-task.random(0).exponential() < log_ratio)) return;
  team.write(prior.phi[0], laws[1].phi);
  accept_gaps(team, prior);
  for (WideLanes at : team.wide(chain.n_clusters[0])) {
    at.store(prior.position, at.load(prior.position) - step);
    at.store(prior.log_jump, at.load(prior.proposed_log_jump));
  }
}
STAGE(corm_phi, Corm, per_chain)

DEVICE void corm_sigma(Task task, const Chain& chain, const Corm& prior) {
  Team team = task.team;
  Random random = task.random(0);
  double phi = prior.phi[0];
  team.write(prior.sigma[0], update_hyper(random, prior.sigma_prior, prior.sigma[0], [&](double sigma) {
               return log_jumps_density(team, chain, prior, {true, sigma, phi}, 0, 0);
             }));
}
STAGE(corm_sigma, Corm, per_chain)
