// The hierarchical Dirichlet process and the normalised gamma-gamma hCRV, without tables. With beta_k the
// base measure's share of cluster k, r the rest and t the groups' concentration,
//
//   p(partition, beta, t) = p(t) alpha0^K r^(alpha0 - 1) prod_k 1 / beta_k
//                           prod_j [ prod_k (t beta_k)_{n_jk} / (t)_{n_j} ]
//
// The steps, with the groups' weights integrated out until the last: each beta_k against the largest
// cluster's;  r against all the beta_k;  t;  alpha and alpha0;  fresh atoms out of r;  the weights.
#include "core/weights.cuh"
#include "priors/hdp.cuh"

// Fresh atoms are made until the dust is expected to seat fewer tables than this, over all groups.
constexpr double kDustTables = 0.003, kCoarseDustTables = 0.03;
constexpr int kRestartRounds = 5;

DEVICE void hdp_start(Task task, const Chain&, const Hdp& prior) { task.team.write(prior.restarted[0], 1); }
STAGE(hdp_start, Hdp, per_chain)

// One slice-sampling step within (0, high), shrinking a window placed at random about x.
template <class LogDensity>
DEVICE double window_step(Random& random, double x, double width, double high, LogDensity log_density) {
  double left = x - width * random.uniform(), right = clamp_to(left + width, 0.0, high);
  left = clamp_to(left, 0.0, high);
  double level = -random.exponential();
  for (int turn = 0; turn < 200; ++turn) {
    double point = turn == 0 ? x : left + (right - left) * random.uniform(), height = log_density(point);
    if (turn == 0) {
      level += height;
    } else if (height > level) {
      return point;
    } else {
      (point < x ? left : right) = point;
    }
  }
  return x;
}

DEVICE bool are_coprime(int a, int b) {
  while (b) {
    int remainder = a % b;
    a = b, b = remainder;
  }
  return a == 1;
}

// The base measure while it is updated. `prior.share` holds beta_k / (1 - r), which sum to one.
struct BaseMeasure {
  Team team;
  const Chain& chain;
  const Hdp& prior;
  Random random;
  int n_clusters;
  double holders;  // sum_k m_k
  double log_t, logit_rest, alpha, alpha0;

  DEVICE double log_rest() const { return -softplus(-logit_rest); }
  DEVICE double log_occupied() const { return -softplus(logit_rest); }

  // Scales the shares to sum to one, and takes `log_rest` in their old scale.
  DEVICE void normalise(double log_rest) {
    team.sync();
    double total = 0;
    for (int k : team.each(n_clusters)) total += prior.share[k];
    total = team.sum(total);
    for (int k : team.each(n_clusters)) prior.share[k] /= total;
    team.sync();
    logit_rest = log_rest - log(total);
  }

  // Shares in proportion to a guess at each cluster's tables.
  DEVICE void guess() {
    for (int k : team.each(n_clusters)) {
      double m = prior.n_holders[k];
      prior.share[k] = m * (1 + log(chain.sizes[k] / m));
    }
    normalise(log(alpha0));
    log_t = log(prior.is_hcrv ? prior.first_concentration() : alpha);
  }

  // A cluster keeps its atom's share, or takes a size-biased part of the dust; all else joins the rest.
  DEVICE void inherit() {
    double log_left = prior.log_base_dust_share[0];
    int n_old = n_clusters;
    for (; n_old > 0 && chain.origin[n_old - 1] == kNewCluster; --n_old) {
      double share = exp(break_stick(log_left));
      team.write(prior.share[n_old - 1], share > 1e-200 ? share : 1e-200);
    }
    for (int k : team.each(n_old)) {
      prior.share[k] = exp(prior.log_share[chain.origin[k]]);
      prior.log_share[chain.origin[k]] = kLogZero;
    }
    team.sync();
    int n_atoms = chain.n_atoms[0];
    double top = log_left, unused = 0;
    for (int atom : team.each(n_atoms)) top = prior.log_share[atom] > top ? prior.log_share[atom] : top;
    top = team.max(top);
    for (int atom : team.each(n_atoms))
      unused += prior.log_share[atom] > kLogZero ? exp(prior.log_share[atom] - top) : 0;
    normalise(top + log(team.sum(unused) + exp(log_left - top)));
  }

  // Breaks a Beta(1, alpha0) part off a stick, and returns its logarithm.
  DEVICE double break_stick(double& log_stick) {
    double drop = random.exponential() / alpha0, log_part = log_stick + log(-expm1(-drop));
    log_stick -= drop;
    return log_part;
  }

  // Each cluster in turn trades with the largest, their sum held. The order is random: in a fixed one,
  // mass would only diffuse between neighbours.
  DEVICE void update_shares() {
    int pivot = 0, stride = 1 + random.below(n_clusters);
    for (int k = 1; k < n_clusters; ++k) pivot = chain.sizes[k] > chain.sizes[pivot] ? k : pivot;
    while (!are_coprime(n_clusters, stride)) ++stride;
    double mass = exp(log_t + log_occupied()), pivot_share = prior.share[pivot],
           m_pivot = prior.n_holders[pivot];
    auto terms = [&](int k, double share) {
      return log_terms(team, prior.terms_of(k), prior.term_count, prior.term_power,
                       [&](WideLanes) { return mass * share; });
    };
    for (int k = (pivot + stride) % n_clusters; k != pivot; k = (k + stride) % n_clusters) {
      double both = prior.share[k] + pivot_share, m = prior.n_holders[k];
      double share =
          window_step(random, prior.share[k], 5 * both * sqrt(m) / (m + m_pivot), both, [&](double x) {
            double powers = (m > 1 ? (m - 1) * log(x) : 0) + (m_pivot - 1) * log(both - x);
            return powers + team.sum(terms(k, x) + terms(pivot, both - x));
          });
      team.write(prior.share[k], share);
      pivot_share = both - share;
    }
    team.write(prior.share[pivot], pivot_share);
    for (int k : team.each(n_clusters)) {
      for (int i = prior.term_start[k]; i < prior.term_start[k + 1]; ++i)
        prior.term_share[i] = prior.share[k];
    }
    team.sync();
  }

  // log prod_jk (x_k)_{n_jk} as a function of sum_k x_k, the shares held.
  DEVICE double log_counts(double log_mass) const {
    double mass = exp(log_mass);
    F64 terms = log_terms(team, {0, prior.term_start[n_clusters]}, prior.term_count, prior.term_power,
                          [&](WideLanes at) { return mass * at.load(prior.term_share); });
    return holders * log_mass + team.sum(terms);
  }

  // The partition's log probability as a function of log t.
  DEVICE double log_partition(double s, double log_occupied) const {
    double t = exp(s);
    F64 sizes = log_terms(team, {0, prior.n_size_terms}, prior.size_count, prior.size_power,
                          [&](WideLanes) { return t; });
    return log_counts(s + log_occupied) - chain.n_groups * s - team.sum(sizes);
  }

  DEVICE void update_rest() {
    logit_rest = slice_step(random, logit_rest, 1.5 + 1 / alpha0, [&](double z) {
      double log_occupied = -softplus(z);
      return alpha0 * (z + log_occupied) + log_counts(log_t + log_occupied);
    });
  }

  DEVICE void update_concentration() {
    double occupied = log_occupied();
    if (!prior.is_hcrv) {
      alpha = update_hyper(random, prior.alpha_prior, alpha,
                           [&](double t) { return log_partition(log(t), occupied); });
      log_t = log(alpha);
      return;
    }
    // Near zero the density of log t has the slope alpha0 + sum_k m_k - d, which can be very small.
    log_t = slice_step(random, log_t, 1.5 + 1 / (alpha0 + (holders - chain.n_groups)),
                       [&](double s) { return alpha0 * s - exp(s) / alpha + log_partition(s, occupied); });
    double t = exp(log_t);
    alpha =
        update_hyper(random, prior.alpha_prior, alpha, [&](double a) { return -alpha0 * log(a) - t / a; });
  }

  DEVICE void update_alpha0() {
    if (!prior.alpha0_prior.random()) return;
    if (!prior.is_hcrv) {
      alpha0 = update_gamma_form(random, prior.alpha0_prior, alpha0, n_clusters, -log_rest());
      return;
    }
    double slope = log_rest() + log_t - log(alpha);
    alpha0 = update_hyper(random, prior.alpha0_prior, alpha0,
                          [&](double a) { return n_clusters * log(a) + slope * a - log_gamma(a); });
  }

  // Breaks fresh atoms off the rest, and publishes all shares. Observed labels need none.
  DEVICE void publish() {
    double occupied = log_occupied(), log_dust = log_rest(), t = exp(log_t), d = chain.n_groups;
    for (int k : team.each(n_clusters)) prior.log_share[k] = occupied + log(prior.share[k]);
    // At least the expected number of tables.
    double log_tables = log(d * (1 + t * log1p((chain.n_rows / d - 1) / (t + 1e-30))));
    int n_atoms = n_clusters, most = n_clusters + (chain.labels_observed() ? 0 : prior.most_fresh);
    for (; n_atoms < most && log_dust + log_tables > log(kDustTables); ++n_atoms) {
      if (!chain.has_room(team, n_atoms + 1)) return;
      team.write(prior.log_share[n_atoms], break_stick(log_dust));
    }
    team.sync();
    for (WideLanes at : team.wide(n_atoms)) at.store(chain.log_base_weights, at.load(prior.log_share));
    team.write(chain.log_base_dust[0], log_dust);
    team.write(chain.n_atoms[0], n_atoms);
    team.write(prior.coarse[0], !chain.labels_observed() && log_dust + log_tables > log(kCoarseDustTables));
    team.write(prior.log_base_dust_share[0], log_dust);
    team.write(prior.log_concentration[0], log_t);
    team.write(prior.concentration[0], prior.is_hcrv ? t : alpha);
    team.write(prior.alpha[0], alpha);
    team.write(prior.alpha0[0], alpha0);
  }
};

DEVICE void hdp_base(Task task, const Chain& chain, const Hdp& prior) {
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], holders = 0;
  for (int k : team.each(n_clusters)) holders += prior.n_holders[k];
  BaseMeasure base{team,
                   chain,
                   prior,
                   task.random(0),
                   n_clusters,
                   double(team.sum(holders)),
                   prior.log_concentration[0],
                   0,
                   prior.alpha[0],
                   prior.alpha0[0]};
  bool restarted = prior.restarted[0];
  restarted ? base.guess() : base.inherit();
  for (int round = 0; round < (restarted ? kRestartRounds : 1); ++round) {
    base.update_shares();
    base.update_rest();
    base.update_concentration();
    base.update_alpha0();
  }
  base.publish();
  team.write(prior.restarted[0], 0);
}
STAGE(hdp_base, Hdp, per_chain)

// For a sampler that has drawn all else itself, with `share` and the dust's share on any common scale.
DEVICE void hdp_publish(Task task, const Chain& chain, const Hdp& prior) {
  BaseMeasure base{task.team,
                   chain,
                   prior,
                   task.random(0),
                   chain.n_clusters[0],
                   0,
                   prior.log_concentration[0],
                   0,
                   prior.alpha[0],
                   prior.alpha0[0]};
  base.normalise(prior.log_base_dust_share[0]);
  base.publish();
  task.team.write(prior.restarted[0], 0);
}
STAGE(hdp_publish, Hdp, per_chain)

// w_j ~ Dirichlet(t beta_1 + n_j1, ..., t dust), left unnormalised.
DEVICE void hdp_weights(Task task, const Chain& chain, const Hdp& prior) {
  Team team = task.team;
  Range groups = chain.block(task.index);
  auto shape = [&](double log_share) { return exp(splat(float(prior.log_concentration[0] + log_share))); };
  draw_log_weights(team, task.key(0), chain, groups, [&](int atom, Lanes at) {
    return shape(prior.log_share[atom]) + counts_or_zero(chain, atom, at);
  });
  // With observed labels the dust is the values not yet seen, and no truncation.
  int n_atoms = chain.labels_observed() ? 0 : chain.n_atoms[0];
  F32 largest = F32{};
  for (Lanes at : team.lanes(groups)) {
    F32 log_dust = draw_log_gamma(task.key(1), at.index(), shape(prior.log_base_dust_share[0]));
    at.store(chain.log_dust, log_dust);
    F32 dust = exp(log_dust), total = dust;
    for (int atom = 0; atom < n_atoms; ++atom) total += exp(at.load(chain.log_weights_of(atom)));
    if (n_atoms) largest = larger(at.keep(dust / total), largest);
  }
  team.write(prior.block_dust_share[task.index], team.max(largest));
}
STAGE(hdp_weights, Hdp, per_block)

DEVICE void hdp_dust_share(Task task, const Chain& chain, const Hdp& prior) {
  F32 largest = F32{};
  for (Lanes at : task.team.lanes(chain.n_blocks)) largest = larger(at.load(prior.block_dust_share), largest);
  task.team.write(prior.dust_share[0], task.team.max(largest));
}
STAGE(hdp_dust_share, Hdp, per_chain)
