// psi(u) for each unit of mass. Were all of u in one measure it would be (sum u)^sigma for the stable
// measure and log(1 + sum u) for the beta one. The rest is the integral of a gap,
//
//   (1 + s sum u)^-phi - exp(-phi g(s)),
//
// which dies away fast on both sides, so that a few fixed nodes serve every sigma and phi.
#pragma once

#include "core/dust.cuh"
#include "priors/corm/corm.cuh"

// Only the beta measure has a second set of nodes, for a proposed unit.
DEVICE int nodes_in_use(const Corm& prior) { return prior.is_stable ? prior.n_nodes : 2 * prior.n_nodes; }

DEVICE double central_position(const Corm& prior, double unit) {
  return prior.is_stable ? 0 : -softplus(unit);
}

DEVICE_CALL void place_nodes(Team team, const Corm& prior, double unit, int set) {
  Directing law = prior.directing();
  double centre = central_position(prior, unit);
  for (WideLanes at : team.wide(prior.n_nodes)) {
    F64 log_jump = law.log_jump(centre + at.load(prior.node_offset)) + unit;
    at.store(prior.node_log_jump.row(set, prior.n_nodes), log_jump);
  }
}

// The two terms nearly cancel at small jumps, so this takes float64.
DEVICE_CALL void fill_gaps(Team team, const Corm& prior, double phi, int nodes, int set) {
  for (WideLanes at : team.wide(prior.n_nodes)) {
    F64 least_tilt = softplus(at.load(prior.node_log_jump.row(nodes, prior.n_nodes)));
    F64 gap = exp(-phi * least_tilt) - exp(-phi * at.load(prior.node_tilt.row(nodes, prior.n_nodes)));
    at.store(prior.node_gap.row(set, prior.n_nodes),
             select(gap > 0.0, gap, 0.0) * at.load(prior.node_weight));
  }
  team.sync();
}

DEVICE void accept_gaps(Team team, const Corm& prior) {
  team.sync();
  for (Lanes at : team.lanes(prior.n_nodes))
    at.store(prior.node_gap, at.load(prior.node_gap.from(prior.n_nodes)));
}

DEVICE_CALL double unit_psi(Team team, const Corm& prior, Directing law, double log_constant, double unit,
                            int set) {
  double centre = central_position(prior, unit);
  F32 sum = F32{};
  for (Lanes at : team.lanes(prior.n_nodes)) {
    F32 gap = at.load(prior.node_gap.row(set, prior.n_nodes));
    sum += gap * exp(law.log_shape(float(centre) + at.load(prior.node_offset)));
  }
  return (law.stable ? 1 : -centre) + exp(log_constant) * team.sum(sum);
}
