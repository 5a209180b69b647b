// y ~ N(mean, variance), with variance ~ InvGamma(a0, b0) and mean ~ N(m0, variance / k0).
// The features are y and y^2.
#include "core/allocate.cuh"
#include "likelihoods/normal.cuh"
#include "likelihoods/normal_space.cuh"
#include "samplers/moves/split_merge.cuh"

LIKELIHOOD(normal, Normal, NormalRows<Normal>)
JUMPS(normal, Normal, NormalRows<Normal>, NormalSpace<Normal>)

DEVICE void normal_atoms(Task task, const Chain& chain, const Normal& likelihood) {
  update_normal_atoms(task, chain, likelihood, [&](int k) {
    return NormalSums{double(chain.sizes[k]), chain.statistics[2 * k], chain.statistics[2 * k + 1]};
  });
}
STAGE(normal_atoms, Normal, per_chain)

DEVICE void normal_predict(Task task, const Chain& chain, const Normal& likelihood) {
  predict_student(task, chain, likelihood);
}
STAGE(normal_predict, Normal, per_tile)
