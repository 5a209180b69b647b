// A random walk for one coefficient of each group, given the weights and the atoms, with the labels summed
// out. Given the labels, a covariate that is constant within units can move its coefficient only as far as
// the observations' error. Here the units change their clusters as it moves.
#include "core/menus.cuh"
#include "likelihoods/repeated_normal_rows.cuh"

// The log of each row's density in its group's mixture, whose weights need not sum to one.
DEVICE F32 log_mixture(const Chain& chain, const RepeatedRows& rows, Lanes at, int group,
                       F32 log_predictive) {
  Menu menu(chain, group);
  auto each_logit = [&](auto visit) {
    for (int slot = 0; slot < menu.length; ++slot)
      visit(menu.log_weight(slot) + rows.log_density(menu.atom(slot)));
    if (chain.has_dust) visit(chain.log_dust[group] + log_predictive);
  };
  F32 total = F32{}, top = splat(kLogZero);
  each_logit([&](F32 logit) { total += fast_exp(logit); });
  if (!any_lane(at.active() & !((total > 1e-25f) & (total < 1e30f)))) return log(total);
  each_logit([&](F32 logit) { top = larger(logit, top); });
  total = F32{};
  each_logit([&](F32 logit) { total += fast_exp(logit - top); });
  return top + log(total);
}

// The factor of a row's prior predictive that depends on its residuals, as a logarithm.
DEVICE F32 log_predictive_kernel(const RepeatedRows& rows) {
  const RepeatedNormal& likelihood = rows.likelihood;
  float k0 = float(likelihood.k0[0]), m0 = float(likelihood.m0[0]);
  F32 half = 0.5f * rows.repeats, shrink = k0 / (k0 + rows.repeats);
  F32 spread = half * (rows.scatter + shrink * square(rows.residual - m0)) / float(likelihood.b0[0]);
  return -(float(likelihood.a0[0]) + half) * log1p(smaller(spread, splat(1e37f)));
}

// All the pieces of a group make the same proposal, and each finds its own rows' part of the log ratio.
DEVICE void repeated_normal_propose(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  int r = likelihood.n_covariates;
  if (r == 0) return;
  for_each_piece(chain, task.index, [&](int group, Range piece) {
    Random random = task.random(0, group);
    Array<double> old = likelihood.beta.row(group, r),
                  beta = likelihood.proposed_beta.row(task.index + group, r);
    int p = random.below(r);
    double width = 3 * likelihood.walk_width[group * r + p] * exp(-1.5 * random.uniform());
    double step = width * random.normal();
    for (int q : team.each(r)) beta[q] = old[q] + (q == p ? step : 0);
    team.sync();
    fill_residuals(team, chain, likelihood, piece, beta, likelihood.proposed_residual,
                   likelihood.proposed_scatter);
    team.sync();
    F32 gain = F32{};
    for (Lanes at : team.lanes(piece)) {
      RepeatedRows now(chain, likelihood, at), then = now;
      then.residual = at.load(likelihood.proposed_residual),
      then.scatter = at.load(likelihood.proposed_scatter);
      F32 predictive = F32{}, proposed = F32{};
      if (chain.has_dust) {
        predictive = at.load(chain.log_predictive);
        proposed = predictive + (log_predictive_kernel(then) - log_predictive_kernel(now));
        at.store(likelihood.proposed_predictive, proposed);
      }
      gain += at.keep(log_mixture(chain, then, at, group, proposed) -
                      log_mixture(chain, now, at, group, predictive));
    }
    double of_prior = step * (likelihood.beta0[p] - old[p] - 0.5 * step) / square(likelihood.beta_sd[p]);
    bool first = piece.begin == chain.group_start[group];
    team.write(likelihood.piece_gain[task.index + group], team.sum(gain) + (first ? of_prior : 0));
  });
}
STAGE(repeated_normal_propose, RepeatedNormal, per_tile)

DEVICE void repeated_normal_accept(Task task, const Chain& chain, const RepeatedNormal& likelihood) {
  Team team = task.team;
  int r = likelihood.n_covariates;
  if (r == 0) return;
  for_each_piece(chain, task.index, [&](int group, Range piece) {
    Range pieces = pieces_of(chain, group);
    double log_ratio = 0;
    for (int i = pieces.begin; i < pieces.end; ++i) log_ratio += likelihood.piece_gain[i];
    if (!(-task.random(0, group).exponential() < log_ratio)) return;
    for (Lanes at : team.lanes(piece)) {
      at.store(likelihood.residual, at.load(likelihood.proposed_residual));
      at.store(likelihood.scatter, at.load(likelihood.proposed_scatter));
      if (chain.has_dust) at.store(chain.log_predictive, at.load(likelihood.proposed_predictive));
    }
    if (piece.begin != chain.group_start[group]) return;
    for (int q : team.each(r))
      likelihood.beta[group * r + q] = likelihood.proposed_beta[pieces.begin * r + q];
  });
}
STAGE(repeated_normal_accept, RepeatedNormal, per_tile)
