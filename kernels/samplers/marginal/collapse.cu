// Each conjugate likelihood integrates its atoms out, and leaves its rows and clusters in `Seats`.
#include "likelihoods/correlated_normal.cuh"
#include "likelihoods/correlation.cuh"
#include "likelihoods/multivariate_normal.cuh"
#include "likelihoods/normal.cuh"
#include "likelihoods/poisson.cuh"
#include "likelihoods/repeated_normal.cuh"
#include "samplers/marginal/seats.cuh"

// term(row, s) is what a row adds to sum s of its cluster.
template <class Term>
DEVICE void collapse(Team team, const Chain& chain, const Seats& seats, BaseLaw law, Term term) {
  int n_clusters = chain.n_clusters[0];
  team.write(seats.law[0], law);
  for (int s : team.each(seats.n_sums)) {
    Array<double> sums = seats.sums.row(s, chain.capacity), terms = seats.row_terms.row(s, chain.n_rows);
    for (int k = 0; k < n_clusters; ++k) sums[k] = 0;
    for (int row = 0; row < chain.n_rows; ++row) sums[chain.labels[row]] += terms[row] = term(row, s);
    seats.terms[s] = 0;
  }
  measure_slots(team, chain, seats, {0, n_clusters}, 0, 0, seats.present);
}

template <class Part>
DEVICE void set_normal_base(Team team, const Seats& seats, const Part& part) {
  team.write(seats.base[0], part.k0[0]);
  team.write(seats.base[1], part.a0[0]);
  team.write(seats.base[2], part.b0[0]);
}

DEVICE void normal_collapse(Task task, const Chain& chain, const Seats& seats) {
  const Normal& part = *static_cast<const Normal*>(seats.likelihood);
  set_normal_base(task.team, seats, part);
  collapse(task.team, chain, seats, kNormalBase, [&](int row, int s) {
    double shift = chain.features[row] - part.m0[0];
    return s == 0 ? 1 : s == 1 ? shift : square(shift);
  });
}
STAGE(normal_collapse, Seats, per_chain)

// Given the coefficients, a unit's residuals move together.
DEVICE void repeated_normal_collapse(Task task, const Chain& chain, const Seats& seats) {
  const RepeatedNormal& part = *static_cast<const RepeatedNormal*>(seats.likelihood);
  set_normal_base(task.team, seats, part);
  collapse(task.team, chain, seats, kNormalBase, [&](int row, int s) {
    double shift = part.residual[row] - part.m0[0];
    return part.repeats[row] * (s == 0 ? 1 : s == 1 ? shift : square(shift) + part.scatter[row]);
  });
}
STAGE(repeated_normal_collapse, Seats, per_chain)

DEVICE void poisson_collapse(Task task, const Chain& chain, const Seats& seats) {
  const Poisson& part = *static_cast<const Poisson*>(seats.likelihood);
  task.team.write(seats.base[0], part.a0[0]);
  task.team.write(seats.base[1], part.b0[0]);
  collapse(task.team, chain, seats, kGammaBase, [&](int row, int s) { return s ? chain.features[row] : 1; });
}
STAGE(poisson_collapse, Seats, per_chain)

template <class Part>
DEVICE void set_means_base(Team team, const Chain& chain, const Seats& seats, const Part& part) {
  Correlated base(team, chain, part, seats.n_sums / 2);
  for (int cell : team.each(base.d * base.d)) seats.base[cell] = base.inverse[cell];
}

DEVICE double evidence_term(int s, double shift, double s0, double variance) {
  return s0 * (s % 2 ? s0 : shift) / variance;
}

DEVICE void correlated_normal_collapse(Task task, const Chain& chain, const Seats& seats) {
  const CorrelatedNormal& part = *static_cast<const CorrelatedNormal*>(seats.likelihood);
  set_means_base(task.team, chain, seats, part);
  collapse(task.team, chain, seats, kMeansBase, [&](int row, int s) {
    if (s / 2 != chain.row_group[row]) return 0.0;
    return evidence_term(s, part.y[row] - part.m0[0], part.s0[0], square(part.sd[0]));
  });
}
STAGE(correlated_normal_collapse, Seats, per_chain)

DEVICE void multivariate_normal_collapse(Task task, const Chain& chain, const Seats& seats) {
  const MultivariateNormal& part = *static_cast<const MultivariateNormal*>(seats.likelihood);
  set_means_base(task.team, chain, seats, part);
  collapse(task.team, chain, seats, kMeansBase, [&](int row, int s) {
    int p = s / 2;
    int64 cell = int64(p) * chain.n_rows + row;
    return part.seen[cell] * evidence_term(s, part.y[cell] - part.m0[p], part.s0[p], part.variance[p]);
  });
}
STAGE(multivariate_normal_collapse, Seats, per_chain)
