// y ~ N(mean, variance), with variance ~ InvGamma(a0, b0) and mean ~ N(m0, variance / k0).
// The features are y and y^2.
#include "core/allocate.cuh"
#include "likelihoods/normal.cuh"
#include "likelihoods/normal_atoms.cuh"

struct NormalRows {
  const Normal& likelihood;
  F32 y;
  DEVICE NormalRows(const Chain&, const Normal& likelihood, Lanes at)
      : likelihood(likelihood), y(at.load(likelihood.y)) {}
  DEVICE F32 log_density(int atom) const {
    return likelihood.log_peak[atom] - likelihood.half_precision[atom] * square(y - likelihood.mean[atom]);
  }
};
LIKELIHOOD(normal, Normal, NormalRows)

DEVICE void normal_atoms(Task task, const Chain& chain, const Normal& likelihood) {
  update_normal_atoms(task, chain, likelihood, [&](int k) {
    return NormalSums{double(chain.sizes[k]), chain.statistics[2 * k], chain.statistics[2 * k + 1]};
  });
}
STAGE(normal_atoms, Normal, per_chain)

// Student's t with 2 a0 degrees of freedom.
DEVICE void normal_predict(Task task, const Chain& chain, const Normal& likelihood) {
  double a0 = likelihood.a0[0], spread = 2 * likelihood.b0[0] * (1 + 1 / likelihood.k0[0]);
  float log_peak = float(log_rising(a0, 0.5) - 0.5 * log(kPi * spread));
  float m0 = float(likelihood.m0[0]), precision = float(1 / spread), power = float(a0 + 0.5);
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    F32 distance = smaller(precision * square(at.load(likelihood.y) - m0), splat(1e37f));
    at.store(chain.log_predictive, log_peak - power * log1p(distance));
  }
}
STAGE(normal_predict, Normal, per_tile)
