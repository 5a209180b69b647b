// HMFM's steps for weights S_jm that are inverse Gaussian, of mean gamma_j and shape gamma_j^2.
//
// `log_weights` holds log(S / gamma), and unlike the gamma's, their sum matters: the moves keep its scale.
// The latent u_j is taken as z = gamma sqrt(1 + 2 u), or as its tilt t = z - gamma. A group of n rows that
// fills k of the M components has the variables Y = (1 + 2 u) S there. With its other weights integrated out,
//
//   p(t, gamma | Y) ~ prior(gamma) (t (t + 2 gamma))^(n - 1) z^(k + 1 - 2 n)
//                     exp(k gamma - (M - k) t - z^2 sum(1 / Y) / 2)
//
// This needs no Bessel function, and a large cluster's Y says next to nothing of z, so it hardly slows them.
//
// The steps: u_j | S;  t_j, gamma_j | Y, M;  M and lam, with log psi = -sum t_j (hmfm.cu);  S | t, gamma, M.
#include "core/inverse_gaussian.cuh"
#include "core/weights.cuh"
#include "priors/hmfm.cuh"

// The spread of log t and log gamma lies anywhere from 1 to n^(-1/2), so the walk has steps of several sizes.
constexpr int kStepSizes = 3;

DEVICE void inverse_gaussian_start(Task task, const Chain& chain, const Hmfm&) {
  for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
    for (Lanes at : task.team.lanes(chain.block(task.index))) at.store(chain.log_weights_of(atom), 0.0f);
  }
}
STAGE(inverse_gaussian_start, Hmfm, per_block)

struct TiltWalk {
  const Hmfm& prior;
  F64 size, filled, inverse_total, tilt, gamma;

  // Of log t and log gamma.
  DEVICE F64 log_density(F64 t, F64 g) const {
    F64 z = t + g, empty = double(prior.n_components[0]) - filled;
    return (size - 1.0) * log(t * (z + g) / (z * z)) + (filled - 1.0) * log(z) + filled * g - empty * t -
           0.5 * z * z * inverse_total + log(t * g) + prior.gamma_prior.log_density(g, prior.lam[0]);
  }

  // Metropolis steps that scale t, then gamma, then both.
  DEVICE void run(Key key, WideI32 group) {
    const Hyperprior& law = prior.gamma_prior;
    int n_kinds = law.random() ? 3 : 1;
    F64 present = log_density(tilt, gamma), width = splat(3.0), shrinkage = 1.0 / sqrt(sqrt(size + 1.0));
    for (int step = 0; step < kStepSizes * n_kinds; ++step) {
      int kind = step % n_kinds;
      if (step > 0 && kind == 0) width *= shrinkage;
      UniformPair u = draw_uniform_pair(key.child(step), group);
      F64 factor = exp((2.0 * u.first - 1.0) * width);
      F64 t = kind == 1 ? tilt : tilt * factor, g = kind == 0 ? gamma : gamma * factor;
      F64 proposed = log_density(t, g);
      WideMask accepted = log(u.second) < proposed - present;
      if (kind > 0) accepted = accepted & (g > law.low) & (g < law.high);
      tilt = select(accepted, t, tilt), gamma = select(accepted, g, gamma);
      present = select(accepted, proposed, present);
    }
  }
};

DEVICE void inverse_gaussian_latent(Task task, const Chain& chain, const Hmfm& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  for (WideLanes at : team.wide(groups)) at.store(prior.latent_draws, chain.group_sizes(at));
  team.sync();
  draw_log_gammas(team, task.key(0), prior.latent_draws, groups);
  team.sync();
  F64 gamma_total = F64{}, log_psi = F64{};
  for (WideLanes at : team.wide(groups)) {
    F64 total = F64{}, inverse_total = F64{}, filled = F64{};
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) total += exp(at.load(chain.log_weights_of(atom)));
    for (int k = 0; k < chain.n_clusters[0]; ++k) {
      int atom = chain.origin[k] == kNewCluster ? k : chain.origin[k];  // at a start, all weigh the same
      WideMask has_rows = at.load(chain.counts_of(k)) > 0.0;
      inverse_total += select(has_rows, exp(-at.load(chain.log_weights_of(atom))), 0.0);
      filled += select(has_rows, 1.0, 0.0);
    }
    F64 gamma = select(at.active(), at.load(prior.gamma), 1.0);
    F64 twice_u = 2.0 * exp(at.load(prior.latent_draws)) / (gamma * total);
    F64 tilt = gamma * twice_u / (1.0 + sqrt(1.0 + twice_u));
    TiltWalk walk{prior, chain.group_sizes(at), filled, inverse_total / (gamma * (1.0 + twice_u)), tilt,
                  gamma};
    walk.run(task.key(1), at.index());
    at.store(prior.tilts, walk.tilt), at.store(prior.gamma, walk.gamma);
    gamma_total += at.keep(walk.gamma), log_psi -= at.keep(walk.tilt);
  }
  team.write(prior.block_gamma[task.index], team.sum(gamma_total));
  team.write(prior.block_log_psi[task.index], team.sum(log_psi));
}
STAGE(inverse_gaussian_latent, Hmfm, per_block)

// log(S z / gamma^2) has the density exp((n_jm - 1/2) y - z cosh y), which with no rows is that of one row
// reflected.
DEVICE void inverse_gaussian_weights(Task task, const Chain& chain, const Hmfm& prior) {
  for (WideLanes at : task.team.wide(chain.block(task.index))) {
    F64 gamma = select(at.active(), at.load(prior.gamma), 1.0), tilt = at.load(prior.tilts);
    F64 shift = log1p(tilt / gamma);
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
      F64 order = (atom < chain.n_clusters[0] ? at.load(chain.counts_of(atom)) : F64{}) - 0.5;
      F64 y = draw_log_generalised_inverse_gaussian(task.key(atom), at.index(), fabs(order), gamma + tilt);
      at.store(chain.log_weights_of(atom), select(order > 0.0, y, -y) - shift);
    }
  }
}
STAGE(inverse_gaussian_weights, Hmfm, per_block)
