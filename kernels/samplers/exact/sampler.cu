// Independent draws for `hdp` and `hcrv` when the labels are observed. With h_k the tables of value k in all
// groups, h their sum, and S_k(h_k) the coefficients of prod_j (x)_{n_jk},
//
//   p(counts, h_1, ..., h_K | t, alpha0) = t^h / prod_j (t)_{n_j}  alpha0^K / (alpha0)_h  prod_k Gamma(h_k)
//   S_k(h_k)
//
// The steps: (t, alpha, alpha0) with the tables summed out, by rejection;  h;  the h_k, by halving the values
// again and again;  the base measure's shares from Dirichlet(h_1, ..., h_K, alpha0).
#include "core/dust.cuh"
#include "priors/hdp.cuh"
#include "samplers/exact/log_concave.cuh"

// Terms this far below the largest, as logarithms, do not show in a sum of doubles.
constexpr double kNegligible = 40;

struct Exact {
  LINK(Hdp, prior);
  CONSTANT(int, n_values);
  CONSTANT(int, least_tables);  // one for each pair of a group and a value that it has

  // A tree in which node i has the children 2i and 2i + 1, and value k is node K + k. A node's entry e is
  // the log of the sum of prod_k Gamma(h_k) S_k(h_k) over the ways for its values to have e extra tables.
  CONSTANT(int, n_stirling);
  INPUT(double, log_stirling, n_stirling);
  INPUT(int, node_start, 2 * n_values + 1);
  INPUT(int, holders, n_values);  // the least h_k
  SCRATCH(int, extra_tables, 2 * n_values);

  // Boxes in (log t, log alpha, log alpha0), each with a bound on the log density within it.
  CONSTANT(int, n_boxes);
  INPUT(double, box_low, n_boxes, 3);
  INPUT(double, box_width, n_boxes, 3);
  INPUT(double, box_bound, n_boxes);
  INPUT(double, box_cumulative, n_boxes);

  DEVICE int most_extra(int node) const { return node_start[node + 1] - node_start[node] - 1; }
  DEVICE Array<double> stirling(int node) const { return log_stirling.from(node_start[node]); }
};

// The hyperparameters, and the law of the extra tables given them. A fixed hyperparameter has a flat box.
struct Candidate {
  const Exact& exact;
  double log_t, log_alpha, log_alpha0, alpha0;

  DEVICE Candidate(Random& random, const Exact& exact, int box) : exact(exact) {
    auto draw = [&](int axis) {
      return exact.box_low[3 * box + axis] + exact.box_width[3 * box + axis] * random.uniform();
    };
    log_t = draw(0), log_alpha = draw(1), log_alpha0 = draw(2), alpha0 = exp(log_alpha0);
    if (!exact.prior->is_hcrv) log_t = log_alpha;
  }

  template <class V>
  DEVICE V log_term(V log_stirling, V extra) const {
    return log_stirling + extra * log_t - log_gamma(alpha0 + exact.least_tables + extra);
  }
  DEVICE double log_mass(int extra) const { return log_term(exact.stirling(1)[extra], double(extra)); }

  // Of the three logarithms. `Posterior` in Python has the same, constants included.
  DEVICE double log_density(Team team, const Chain& chain) const {
    const Hdp& prior = *exact.prior;
    Summit top = summit_of(0, exact.most_extra(1), kNegligible, [&](int extra) { return log_mass(extra); });
    F64 sum = F64{}, sizes = F64{};
    for (WideLanes at : team.wide(top.span)) {
      F64 extra = to_double(to_unsigned(at.index()));
      sum += at.keep(exp(log_term(at.load(exact.stirling(1)), extra) - top.height));
    }
    double t = exp(log_t), alpha = exp(log_alpha);
    for (WideLanes at : team.wide(prior.n_size_terms)) {
      sizes += at.keep(at.load(prior.size_power) * log_gamma(t + at.load(prior.size_count)));
    }
    double total = top.height + log(team.sum(sum)) - team.sum(sizes);
    total += (exact.least_tables - chain.n_groups) * log_t + exact.n_values * log_alpha0;
    total += prior.is_hcrv ? alpha0 * (log_t - log_alpha) - t / alpha : log_gamma(alpha0);
    if (prior.alpha_prior.random()) total += prior.alpha_prior.log_density(alpha) + log_alpha;
    if (prior.alpha0_prior.random()) total += prior.alpha0_prior.log_density(alpha0) + log_alpha0;
    return total;
  }
};

// Draws the hyperparameters into the prior's state, and returns the number of extra tables.
DEVICE int draw_hyperparameters(Task task, const Chain& chain, const Exact& exact) {
  Team team = task.team;
  const Hdp& prior = *exact.prior;
  Random random = task.random(0);
  for (;;) {
    double place = random.uniform();
    int box = first_where(0, exact.n_boxes - 1, [&](int i) { return exact.box_cumulative[i] > place; });
    Candidate drawn(random, exact, box);
    if (drawn.log_density(team, chain) < exact.box_bound[box] - random.exponential()) continue;
    if (prior.alpha_prior.random()) team.write(prior.alpha[0], exp(drawn.log_alpha));
    if (prior.alpha0_prior.random()) team.write(prior.alpha0[0], drawn.alpha0);
    team.write(prior.log_concentration[0], drawn.log_t);
    team.write(prior.concentration[0], prior.is_hcrv ? exp(drawn.log_t) : prior.alpha[0]);
    return draw_log_concave(random, 0, exact.most_extra(1), [&](int extra) { return drawn.log_mass(extra); });
  }
}

// Each node shares its extra tables between its children, a level of the tree at a time.
DEVICE void share_tables(Task task, const Exact& exact) {
  for (int first = 1; first < exact.n_values; first *= 2) {
    for (int node : task.team.each({first, 2 * first < exact.n_values ? 2 * first : exact.n_values})) {
      Random random = task.random(1, node);
      Array<double> left = exact.stirling(2 * node), right = exact.stirling(2 * node + 1);
      int both = exact.extra_tables[node];
      int least = clamp_to(both - exact.most_extra(2 * node + 1), 0, both);
      int most = clamp_to(exact.most_extra(2 * node), 0, both);
      int extra = draw_log_concave(random, least, most, [&](int e) { return left[e] + right[both - e]; });
      exact.extra_tables[2 * node] = extra, exact.extra_tables[2 * node + 1] = both - extra;
    }
    task.team.sync();
  }
}

DEVICE void exact_base(Task task, const Chain& chain, const Exact& exact) {
  Team team = task.team;
  const Hdp& prior = *exact.prior;
  int n_values = exact.n_values;
  team.write(exact.extra_tables[1], draw_hyperparameters(task, chain, exact));
  share_tables(task, exact);
  for (Lanes at : team.lanes(n_values)) {
    F32 tables = to_float(at.load(exact.holders) + at.load(exact.extra_tables.from(n_values)));
    at.store(chain.log_base_weights, draw_log_gamma(task.key(2), at.index(), tables));
  }
  team.sync();
  double log_rest = task.random(3).log_of_gamma(prior.alpha0[0]);
  double log_total = log_total_mass(team, chain.log_base_weights, n_values, log_rest);
  for (WideLanes at : team.wide(n_values)) {
    F64 log_share = at.load(chain.log_base_weights) - log_total;
    at.store(prior.log_share, log_share);
    at.store(chain.log_base_weights, log_share);
  }
  team.write(prior.log_base_dust_share[0], log_rest - log_total);
  team.write(chain.log_base_dust[0], log_rest - log_total);
}
STAGE(exact_base, Exact, per_chain)
