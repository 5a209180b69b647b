// The conjugate likelihoods, with their atoms integrated out, for the marginal sampler's step for the labels.
#include "likelihoods/correlated_normal.cuh"
#include "likelihoods/correlation.cuh"
#include "likelihoods/multivariate_normal.cuh"
#include "likelihoods/normal.cuh"
#include "likelihoods/poisson.cuh"
#include "likelihoods/repeated_normal.cuh"
#include "samplers/marginal.cuh"

// ---- A normal-inverse-gamma base measure. The sums are of 1, y - m0 and (y - m0)^2.

struct CollapsedNormalBase {
  double m0, k0, a0, b0;

  template <class Sum>
  DEVICE F64 log_marginal(WideLanes, Sum sum) const {
    F64 n = sum(0), strength = k0 + n, shape = a0 + 0.5 * n, spread = sum(2) - square(sum(1)) / strength;
    spread = select((n > 0.0) & (spread > 0.0), spread, 0.0);
    return log_gamma(shape) - 0.5 * log(strength) - shape * log(b0 + 0.5 * spread);
  }
};

struct CollapsedNormal : CollapsedNormalBase {
  Array<double> y;
  DEVICE CollapsedNormal(Team, const Chain& chain, const Marginal&, const Normal& part)
      : CollapsedNormalBase{part.m0[0], part.k0[0], part.a0[0], part.b0[0]}, y(chain.features) {}
  DEVICE double term(int row, int s) const { return s == 0 ? 1 : s == 1 ? y[row] - m0 : square(y[row] - m0); }
};

// Given the coefficients, a unit's residuals move together.
struct CollapsedUnits : CollapsedNormalBase {
  const RepeatedNormal& part;
  DEVICE CollapsedUnits(Team, const Chain&, const Marginal&, const RepeatedNormal& part)
      : CollapsedNormalBase{part.m0[0], part.k0[0], part.a0[0], part.b0[0]}, part(part) {}
  DEVICE double term(int row, int s) const {
    double shift = part.residual[row] - m0;
    return part.repeats[row] * (s == 0 ? 1 : s == 1 ? shift : square(shift) + part.scatter[row]);
  }
};

// ---- A gamma base measure. The sums are of 1 and y.

struct CollapsedPoisson {
  double a0, b0;
  Array<double> y;
  DEVICE CollapsedPoisson(Team, const Chain& chain, const Marginal&, const Poisson& part)
      : a0(part.a0[0]), b0(part.b0[0]), y(chain.features) {}
  DEVICE double term(int row, int s) const { return s == 0 ? 1 : y[row]; }
  template <class Sum>
  DEVICE F64 log_marginal(WideLanes, Sum sum) const {
    return log_gamma(a0 + sum(1)) - (a0 + sum(1)) * log(b0 + sum(0));
  }
};

// ---- Means that are N(0, R) once standardised. Sums 2p and 2p + 1 are the `Evidence` on coordinate p.

struct CollapsedMeans {
  int d, capacity;
  Array<double> inverse, work;

  template <class Part>
  DEVICE CollapsedMeans(Team team, const Chain& chain, const Marginal& sampler, const Part& part, int d)
      : d(d),
        capacity(chain.capacity),
        inverse(Correlated(team, chain, part, d).inverse),
        work(sampler.work) {}

  DEVICE static double evidence(int s, double shift, double s0, double variance) {
    return s0 * (s % 2 ? s0 : shift) / variance;
  }

  // With L L' = R^-1 + diag(precision), it is |L^-1 linear|^2 / 2 - log |L|. Row d of the factor is
  // L^-1 linear, and the diagonal is held inverted.
  template <class Sum>
  DEVICE F64 log_marginal(WideLanes at, Sum sum) const {
    auto cell = [&](int i, int j) { return work.row(i * (i + 1) / 2 + j, capacity); };
    F64 total = F64{};
    for (int i = 0; i <= d; ++i) {
      for (int j = 0; j <= i && j < d; ++j) {
        F64 entry = i == d ? sum(2 * j) : splat(inverse[i * d + j]);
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
};

struct CollapsedGroupMeans : CollapsedMeans {
  const CorrelatedNormal& part;
  Array<int> row_group;
  DEVICE CollapsedGroupMeans(Team team, const Chain& chain, const Marginal& sampler,
                             const CorrelatedNormal& part)
      : CollapsedMeans(team, chain, sampler, part, chain.n_groups), part(part), row_group(chain.row_group) {}
  DEVICE double term(int row, int s) const {
    return s / 2 == row_group[row] ? evidence(s, part.y[row] - part.m0[0], part.s0[0], square(part.sd[0]))
                                   : 0;
  }
};

struct CollapsedColumnMeans : CollapsedMeans {
  const MultivariateNormal& part;
  int64 n_rows;
  DEVICE CollapsedColumnMeans(Team team, const Chain& chain, const Marginal& sampler,
                              const MultivariateNormal& part)
      : CollapsedMeans(team, chain, sampler, part, part.n_columns), part(part), n_rows(chain.n_rows) {}
  DEVICE double term(int row, int s) const {
    int p = s / 2;
    int64 cell = p * n_rows + row;
    return part.seen[cell] * evidence(s, part.y[cell] - part.m0[p], part.s0[p], part.variance[p]);
  }
};

DEVICE void normal_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  reseat<CollapsedNormal, Normal>(task, chain, sampler);
}
STAGE(normal_reseat, Marginal, per_chain)

DEVICE void repeated_normal_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  reseat<CollapsedUnits, RepeatedNormal>(task, chain, sampler);
}
STAGE(repeated_normal_reseat, Marginal, per_chain)

DEVICE void poisson_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  reseat<CollapsedPoisson, Poisson>(task, chain, sampler);
}
STAGE(poisson_reseat, Marginal, per_chain)

DEVICE void correlated_normal_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  reseat<CollapsedGroupMeans, CorrelatedNormal>(task, chain, sampler);
}
STAGE(correlated_normal_reseat, Marginal, per_chain)

DEVICE void multivariate_normal_reseat(Task task, const Chain& chain, const Marginal& sampler) {
  reseat<CollapsedColumnMeans, MultivariateNormal>(task, chain, sampler);
}
STAGE(multivariate_normal_reseat, Marginal, per_chain)
