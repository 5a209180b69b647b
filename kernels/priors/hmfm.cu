// The hierarchical mixture of finite mixtures (Colombi, Argiento, Camerlenghi and Paci):
//
//   P(partition, M) = q(M) M! / (M - K)! prod_j [prod_k (gamma_j)_{n_jk} / (gamma_j M)_{n_j}]
//
// where q(M) is Poisson(M - 1; lam), or comes from a table.
// The steps, with the weights integrated out until the last: gamma_j | M, lam;  u_j | gamma_j, M;
// M | u, gamma, lam;  lam | M, gamma;  weights | M, gamma. Nothing conditions on u after M.
#include "core/weights.cuh"
#include "priors/hmfm.cuh"

DEVICE void hmfm_start(Task task, const Chain& chain, const Hmfm& prior) {
  task.team.write(prior.n_components[0], chain.n_clusters[0]);
  task.team.write(chain.n_atoms[0], chain.n_clusters[0]);
  for (Lanes at : task.team.lanes(chain.capacity)) at.store(chain.log_base_weights, 0.0f);
}
STAGE(hmfm_start, Hmfm, per_chain)

constexpr int kFewGroups = 7;

// gamma_j from prior(gamma_j) prod_k (gamma_j)_{n_jk} / (gamma_j M)_{n_j}, by a random walk on its logarithm.
DEVICE void hmfm_gamma(Task task, const Chain& chain, const Hmfm& prior) {
  const Hyperprior& law = prior.gamma_prior;
  double m = prior.n_components[0], lam = prior.lam[0];
  double prior_information = law.law == kGamma || law.law == kScaledGamma ? law.a : 1;
  int n_clusters = chain.n_clusters[0], d = chain.n_groups, n_cells = 2 * (n_clusters + 3) * d;
  // Few groups leave lanes idle, so the ratio's gamma functions are then set aside and taken together.
  bool are_few = d <= kFewGroups && n_cells <= prior.log_gammas.size;
  auto cell = [&](int factor, int side) { return prior.log_gammas.row(2 * factor + side, d); };
  for (WideLanes at : task.team.wide(chain.block(task.index))) {
    F64 occupied = F64{};
    for (int k = 0; k < n_clusters; ++k) occupied += select(at.load(chain.counts_of(k)) > 0.0, 1.0, 0.0);
    UniformPair u = draw_uniform_pair(task.key(0), at.index());
    F64 step = (2.0 * u.first - 1.0) * 4.0 / sqrt(prior_information + 0.5 * at.keep(occupied - 1.0));
    F64 old = select(at.active(), at.load(prior.gamma), 1.0), proposal = old * exp(step);
    WideMask allowed = (proposal > law.low) & (proposal < law.high);
    proposal = select(allowed, proposal, old);
    F64 size = chain.group_sizes(at);
    LogGammaRatios ratios, of_one_cluster;
    auto add = [&](LogGammaRatios& sum, int factor, WideMask wanted, F64 above, F64 below) {
      if (are_few) {
        at.store(cell(factor, 0), above), at.store(cell(factor, 1), below);
      } else if (any_lane(wanted)) {
        sum.add(wanted, above, below);
      }
    };
    add(of_one_cluster, 0, allowed, old, proposal);
    add(ratios, 1, allowed, old * m + size, proposal * m + size);
    add(ratios, 2, allowed, proposal * m, old * m);
    for (int k = 0; k < n_clusters; ++k) {
      F64 count = at.load(chain.counts_of(k));
      add(ratios, 3 + k, count > 0.0, proposal + count, old + count);
    }
    F64 margin = step + law.log_density(proposal, lam) - law.log_density(old, lam) - log(u.second);
    if (!are_few) margin += ratios.total() + occupied * of_one_cluster.total();
    at.store(prior.proposed_gamma, proposal), at.store(prior.gamma_margin, margin);
  }
  if (are_few) take_log_gammas(task.team, prior.log_gammas, n_cells);
  for (WideLanes at : task.team.wide(chain.block(task.index))) {
    F64 margin = at.load(prior.gamma_margin);
    for (int factor = 0; are_few && factor < n_clusters + 3; ++factor)
      margin += (factor ? 1.0 : n_clusters) * (at.load(cell(factor, 0)) - at.load(cell(factor, 1)));
    at.store(prior.gamma, select(margin > 0.0, at.load(prior.proposed_gamma), at.load(prior.gamma)));
  }
}
STAGE(hmfm_gamma, Hmfm, per_block)

// u_j = Gamma(n_j) / Gamma(gamma_j M), kept only as log psi = -sum_j gamma_j log(1 + u_j).
DEVICE void hmfm_latent(Task task, const Chain& chain, const Hmfm& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  double m = prior.n_components[0];
  // One run of cells for both gammas of every group, so that few groups take a single vector.
  Array<float> draws = prior.latent_draws;
  int gap = groups.size();
  Range cells{2 * groups.begin, 2 * groups.end};
  for (WideLanes at : team.wide(groups)) {
    at.store(draws.from(groups.begin), chain.group_sizes(at));
    at.store(draws.from(groups.begin + gap), at.load(prior.gamma) * m);
  }
  team.sync();
  draw_log_gammas(team, task.key(0), draws, cells);
  team.sync();
  F64 total = F64{}, log_psi = F64{};
  for (WideLanes at : team.wide(groups)) {
    F64 gamma = at.load(prior.gamma);
    total += gamma;
    log_psi -= gamma * softplus(at.load(draws.from(groups.begin)) - at.load(draws.from(groups.begin + gap)));
  }
  team.write(prior.block_gamma[task.index], team.sum(total));
  team.write(prior.block_log_psi[task.index], team.sum(log_psi));
}
STAGE(hmfm_latent, Hmfm, per_block)

DEVICE bool set_components(Team team, const Chain& chain, const Hmfm& prior, int m) {
  if (!chain.has_room(team, m)) return false;
  team.write(prior.n_components[0], m);
  team.write(chain.n_atoms[0], m);
  return true;
}

// M - K from (K + m) (lam psi)^m / m!, a mixture of a Poisson and a Poisson plus one; then lam.
DEVICE void hmfm_components(Task task, const Chain& chain, const Hmfm& prior) {
  Team team = task.team;
  Random random = task.random(0);
  double gamma_total = 0, log_psi = 0;
  for (int block = 0; block < chain.n_blocks; ++block) {
    gamma_total += prior.block_gamma[block];
    log_psi += prior.block_log_psi[block];
  }
  int k = chain.n_clusters[0];
  double lam = prior.lam[0], rate = lam * exp(log_psi);
  int m = k + (random.uniform() * (k + rate) < rate);
  m += random.poisson(rate);
  if (!set_components(team, chain, prior, m)) return;

  const Hyperprior& law = prior.gamma_prior;
  bool scaled = law.law == kScaledGamma;
  double power = m - 1 + (scaled ? chain.n_groups * law.a : 0);
  team.write(prior.lam[0],
             update_gamma_form(random, prior.lam_prior, lam, power, 1 + (scaled ? law.b * gamma_total : 0)));
}
STAGE(hmfm_components, Hmfm, per_chain)

constexpr int kCandidates = 32;     // that are compared at a time
constexpr double kMostGumbel = 23;  // from a uniform variate of 32 bits

// M from q(M) M! / (M - K)! psi^M, as the highest of its logarithms plus Gumbel variates. All but q is
// log-concave, so a long table is read only as far as a value could still win.
DEVICE void hmfm_tabulated_components(Task task, const Chain& chain, const Hmfm& prior) {
  Team team = task.team;
  double k = chain.n_clusters[0], log_psi = 0, top = -1e300;
  for (int block = 0; block < chain.n_blocks; ++block) log_psi += prior.block_log_psi[block];
  auto log_tilt = [&](auto m) { return log_rising(m - k + 1.0, k) + m * log_psi; };
  int least = prior.least_components, first = k > least ? int(k) - least : 0;
  F64 best = splat(top), winner = F64{};
  while (first < prior.n_chances) {
    int end = first + kCandidates < prior.n_chances ? first + kCandidates : prior.n_chances;
    for (WideLanes at : team.wide({first, end})) {
      F64 m = to_double(to_unsigned(at.index())) + double(least);
      F64 gumbel = -log(-log(draw_uniform_pair(task.key(0), at.index()).first));
      F64 score = select(at.active(), at.load(prior.log_chances) + log_tilt(m) + gumbel, -1e300);
      winner = select(score > best, m, winner), best = select(score > best, score, best);
    }
    top = team.max(best), first = end;
    double next = least + first;
    if (next * exp(log_psi) < next - k && log_tilt(next) + kMostGumbel < top) break;
  }
  set_components(team, chain, prior, int(team.max(select(best == top, winner, 0.0))));
}
STAGE(hmfm_tabulated_components, Hmfm, per_chain)

// w_j ~ Dirichlet(gamma_j + n_j1, ..., gamma_j + n_jM), left unnormalised.
DEVICE void hmfm_weights(Task task, const Chain& chain, const Hmfm& prior) {
  Range groups = chain.block(task.index);
  for (WideLanes at : task.team.wide(groups)) at.store(prior.narrow_gamma, at.load(prior.gamma));
  task.team.sync();
  draw_log_weights(task.team, task.key(0), chain, groups, [&](int atom, Lanes at) {
    return at.load(prior.narrow_gamma) + counts_or_zero(chain, atom, at);
  });
}
STAGE(hmfm_weights, Hmfm, per_block)
