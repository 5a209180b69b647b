// What the marginal samplers know of a likelihood: each row's terms, and the marginal density of a cluster
// as a function of its rows' summed terms. That density may drop a constant, and any term for each row that
// is the same in every cluster.
#pragma once

#include "core/stage.cuh"

enum BaseLaw { kNormalBase, kGammaBase, kMeansBase };

// While the rows move, a cluster keeps its *slot* in these arrays.
struct Seats {
  LINK(void, likelihood);
  CONSTANT(int, n_sums);
  CONSTANT(int, n_base);
  CONSTANT(int, n_work);
  CONSTANT(int, has_exchanges);  // 0 or 1
  SCRATCH(int, law);
  SCRATCH(double, base, n_base);  // the law's parameters
  SCRATCH(double, row_terms, n_sums, rows);
  SCRATCH(double, sums, n_sums, atoms);
  SCRATCH(double, work, n_work, atoms);
  SCRATCH(double, terms, n_sums);     // of the rows in hand
  SCRATCH(int, group_counts, atoms);  // of their group
  SCRATCH(double, present, atoms);    // each cluster's log marginal density
  SCRATCH(double, changed, atoms);    // the same if those rows joined it, or left it
  SCRATCH(double, chances, atoms);
  SCRATCH(double, marks, atoms);  // what the prior needs to know of a cluster besides its counts
};

DEVICE F64 index_of(WideLanes at) { return to_double(to_unsigned(at.index())); }

// The base is (k0, a0, b0), and the sums are of 1, y - m0 and (y - m0)^2.
template <class Sum>
DEVICE F64 log_normal_marginal(Array<double> base, Sum sum) {
  F64 n = sum(0), strength = base[0] + n, shape = base[1] + 0.5 * n;
  F64 spread = sum(2) - square(sum(1)) / strength;
  spread = select((n > 0.0) & (spread > 0.0), spread, 0.0);
  return log_gamma(shape) - 0.5 * log(strength) - shape * log(base[2] + 0.5 * spread);
}

// The base is (a0, b0), and the sums are of 1 and y.
template <class Sum>
DEVICE F64 log_poisson_marginal(Array<double> base, Sum sum) {
  return log_gamma(base[0] + sum(1)) - (base[0] + sum(1)) * log(base[1] + sum(0));
}

// Means that are N(0, R) once standardised. The base is R^-1, and sums 2p and 2p + 1 are the `Evidence` on
// coordinate p. With L L' = R^-1 + diag(precision), it is |L^-1 linear|^2 / 2 - log |L|. Row d of the factor
// is L^-1 linear, and the diagonal is held inverted.
template <class Sum>
DEVICE F64 log_means_marginal(const Chain& chain, const Seats& seats, WideLanes at, Sum sum) {
  auto cell = [&](int i, int j) { return seats.work.row(i * (i + 1) / 2 + j, chain.capacity); };
  F64 total = F64{};
  for (int i = 0, d = seats.n_sums / 2; i <= d; ++i) {
    for (int j = 0; j <= i && j < d; ++j) {
      F64 entry = i == d ? sum(2 * j) : splat(seats.base[i * d + j]);
      if (i == j) entry += sum(2 * j + 1);
      for (int k = 0; k < j; ++k) entry -= at.load(cell(i, k)) * at.load(cell(j, k));
      // No pivot is below one, but for rounding.
      entry = i == j ? 1.0 / sqrt(select(entry > 1.0, entry, 1.0)) : entry * at.load(cell(j, j));
      at.store(cell(i, j), entry);
      if (i == j) total += log(entry);
      if (i == d) total += 0.5 * square(entry);
    }
  }
  return total;
}

// The slots' log marginal densities, were each to gain `times` the terms in hand, or `losing` to lose that.
DEVICE_CALL void measure_slots(Team team, const Chain& chain, const Seats& seats, Range slots, double times,
                               int losing, Array<double> target) {
  team.sync();
  int law = seats.law[0];
  for (WideLanes at : team.wide(slots)) {
    F64 sign = select(index_of(at) == double(losing), -times, times);
    auto sum = [&](int s) { return at.load(seats.sums.row(s, chain.capacity)) + sign * seats.terms[s]; };
    at.store(target, law == kNormalBase  ? log_normal_marginal(seats.base, sum)
                     : law == kGammaBase ? log_poisson_marginal(seats.base, sum)
                                         : log_means_marginal(chain, seats, at, sum));
  }
  team.sync();
}
