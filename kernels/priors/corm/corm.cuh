// Compound random measures with gamma scores (Camerlenghi, Corradin and Ongaro). A *measure* is a group's
// in `corm`, and one of the q that the groups choose among in `ncorm`. With the scores integrated out,
//
//   p(partition, log u, s) = exp(-psi(u)) prod_k nu(s_k) prod_j (phi)_{n_jk} p_jk^n_jk (1 - p_jk)^phi / ...
//   p_jk = u_j s_k / (1 + u_j s_k),  psi(u) = int [1 - exp(-phi g(s))] nu(ds),  g(s) = sum_j log(1 + u_j s)
//
// where the dots stand for prod_j Gamma(n_j). g is called the tilt. In a sweep:
//
//   jumps.cu    the clusters' jumps, the scale of u, phi, sigma and the mass, with all other jumps
//               integrated out
//   fresh.cu    the other jumps, down to an edge below which they are dust
//               (a sweep may repeat these two, with an update of u in between)
//   regroup.cu  (nested) a split or a merger of measures, given all the jumps
//   weights.cu  each u_j given all the jumps, then the weights
//   nesting.cu  (nested) each group's measure given the weights, with its labels summed out by compare.cuh
//
// Only products of u and s matter to the counts, and either can lie far outside float32. So `log_u` and
// `log_jump` hold log u - log_unit and log s + log_unit, with the unit kept near the sum of u.
#pragma once

#include "core/stage.cuh"
#include "priors/corm/directing.cuh"

struct Corm {
  CONSTANT(int, is_stable);
  CONSTANT(int, has_nesting);
  CONSTANT(int, n_measures);
  CONSTANT(int, n_parts);  // the blocks of groups, or if nested one part of all the measures
  CONSTANT(int, n_nodes);
  CONSTANT(int, most_fresh);
  INPUT(float, node_offset, n_nodes);  // the quadrature for psi
  INPUT(double, node_weight, n_nodes);

  HYPER(sigma);
  HYPER(phi);
  HYPER(mass);
  HYPER(beta);
  TRACE(float, dust_share);
  TRACE(int, coarse);

  STATE(int, restarted);  // the jumps are already those of the present clusters
  STATE(double, log_unit);
  STATE(double, edge);  // a position
  STATE(double, position, atoms);
  STATE(float, log_u, n_measures);  // kLogZero for a measure that no group follows
  STATE(float, measure_sizes, n_measures);
  STATE(float, log_total, n_measures);  // of each measure's weights, in the unit of `log_jump`

  SCRATCH(int, n_used);  // measures
  SCRATCH(int, n_proposed);
  SCRATCH(float, log_largest_u);
  SCRATCH(double, proposed_step);  // of the unit, and later of log phi
  SCRATCH(double, log_dust_jumps);
  SCRATCH(float, log_jump, atoms);
  SCRATCH(double, proposed_position, atoms);
  SCRATCH(float, proposed_log_jump, atoms);
  SCRATCH(float, jump_step, atoms);  // these three as cell_gain takes them
  SCRATCH(float, jump_up, atoms);
  SCRATCH(float, jump_down, atoms);
  SCRATCH(float, raw_log_weights, atoms, n_measures);
  SCRATCH(float, node_log_jump, 2, n_nodes);  // at the present unit, and at a proposed one
  SCRATCH(double, node_tilt, 2, n_nodes);
  SCRATCH(float, node_gap, 2, n_nodes);  // at present, and at a proposed unit or phi
  SCRATCH(float, part_node_tilts, n_parts, 2, n_nodes);
  SCRATCH(float, part_sums, n_parts, atoms);
  SCRATCH(double, part_phi_ratio, n_parts);

  // Nested only.
  INPUT(int, first_tile, groups* has_nesting);
  TRACE(int, group_labels, groups* has_nesting);
  STATE(float, measure_log_weights, atoms, n_measures* has_nesting);
  STATE(float, measure_log_dust, n_measures* has_nesting);
  SCRATCH(int, members, n_measures* has_nesting);
  SCRATCH(int, measure_counts, atoms, n_measures* has_nesting);
  SCRATCH(int, block_counts, blocks, atoms + 1, n_measures* has_nesting);  // the members come last
  SCRATCH(double, side_log_odds, groups* has_nesting);
  SCRATCH(double, side_chance, groups* has_nesting);
  SCRATCH(double, side_counts, 4, atoms* has_nesting);

  DEVICE Directing directing() const { return {is_stable != 0, is_stable ? sigma[0] : 0, phi[0]}; }

  // The measures of a per_block task, which has none from n_parts on.
  DEVICE Range part(const Chain& chain, int index) const {
    return has_nesting ? Range{0, n_measures} : chain.block(index);
  }

  // The chain with the measures in place of its groups.
  DEVICE Chain measures_of(const Chain& chain) const {
    Chain view = chain;
    if (has_nesting) {
      view.n_groups = n_measures, view.counts = measure_counts;
      view.log_weights = measure_log_weights, view.log_dust = measure_log_dust;
    }
    return view;
  }

  // Adds up the parts' rows of `sums`.
  DEVICE F64 join_parts(Array<float> sums, int width, WideLanes at) const {
    F64 total = F64{};
    for (int part = 0; part < n_parts; ++part) total += at.load(sums.row(part, width));
    return total;
  }
};

// n log p + phi log(1 - p) at x = logit p. In this form a large count loses no digits.
template <class V, class S>
DEVICE V log_cell(V n, S phi, V x) {
  return select(x > 0.0f, -phi * x, n * x) - (n + phi) * log1p(exp(-fabs(x)));
}

// What log_cell gains when x takes a step, at half the cost of a difference. `up` is e^step - 1, and `down`
// is e^-step - 1.
template <class S>
DEVICE F32 cell_gain(F32 n, float phi, F32 x, S step, S up, S down) {
  F32 odds = fast_exp(-fabs(x)), growth = odds / (1.0f + odds) * select(x > 0.0f, down, up);
  return step * select(x > 0.0f, -phi, n) - (n + phi) * log1p(growth);
}

// The tilt of the given measures at each of `count` jumps. One logarithm serves a run of measures: their
// factors are at most two, and their product is held less one, which keeps the digits of a small tilt.
DEVICE_CALL void sum_tilts(Team team, Array<float> log_u, Range measures, Array<float> log_jumps, int count,
                           Array<float> tilts) {
  constexpr int kRun = 32;
  for (Lanes at : team.lanes(count)) {
    F32 log_jump = at.load(log_jumps), tilt = F32{};
    for (int first = measures.begin; first < measures.end; first += kRun) {
      F32 linear = F32{}, excess = F32{};
      for (int j = first; j < first + kRun && j < measures.end; ++j) {
        if (log_u[j] <= kLogZero) continue;
        F32 x = log_jump + log_u[j], odds = fast_exp(-fabs(x));
        linear += larger(x, F32{});
        excess = excess * (1.0f + odds) + odds;
      }
      tilt += linear + log1p(excess);
    }
    at.store(tilts, tilt);
  }
}

// The dust as one measure sees it. To first order in u times the edge, which is small unless the truncation
// is coarse, its mass is its mean. The power laws keep a coarse truncation from feeding on itself.
struct Dust {
  float log_edge, log_mean, sigma;

  DEVICE explicit Dust(const Corm& prior) {
    Directing law = prior.directing();
    log_edge = float(law.log_jump(prior.edge[0]) + prior.log_unit[0]);
    log_mean = float(log(law.phi) + prior.log_dust_jumps[0]), sigma = float(law.sigma);
  }

  DEVICE F32 log_mass(F32 log_u) const { return log_mean - (1 - sigma) * softplus(log_u + log_edge); }

  // -log E exp(-u mass): the integral of that mass over u.
  template <class V>
  DEVICE V exponent(V log_u) const {
    V z = softplus(log_u + log_edge), x = sigma * z;
    V growth = select(x < 0.03f, 1.0f + x * (0.5f + x / 6.0f), (exp(x) - 1.0f) / (x + 1e-20f));
    return float(exp(log_mean - log_edge)) * z * growth;
  }
};
