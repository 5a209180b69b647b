// The common atoms model (Denti, Camerlenghi, Guindani and Mira), whose distributions break sticks of
// Beta(1, beta) over one sequence of atoms. Those are not exchangeable, so the clusters' order is state. Let
// the tail r_sk count the rows of s in cluster k and all later ones. With the sticks integrated out,
//
//   P(partition, order | C) = prod_s [prod_k n_sk! / (beta)_{n_s}] prod_k 1 / (exp(h_k) - 1)
//   h_k = sum_s log(1 + r_sk / beta)
//
// The number of empty atoms just before cluster k is geometric, with the hazard h_k.
#include "core/weights.cuh"
#include "priors/nested/regroup.cuh"

namespace {

// Sticks are broken until the rest would get fewer rows than this on average. That rest is the dust.
constexpr float kDustRows = 0.02f;
constexpr int kLastPlace = 1 << 30;

template <class V>
DEVICE V log_expm1(V x) {
  return x + log(-expm1(-x));
}

// The clusters in the order of their sticks. `tails` and `hazard` are by that rank.
struct Sticks {
  const Distributions& used;
  Team team = used.team;
  const Chain& chain = used.chain;
  const Nested& prior = used.prior;
  int n_clusters = used.n_clusters;
  double beta = prior.beta[0];

  DEVICE Array<int> counts_at(int rank) const { return prior.counts_of(chain, prior.order[rank]); }
  DEVICE Array<int> tails_at(int rank) const { return prior.tails.row(rank, chain.n_candidates); }

  // As their atoms were, with those from the dust last. At a start, the largest come first.
  DEVICE void sort() const {
    Array<int> keys = prior.order.from(chain.capacity);
    for (int k : team.each(n_clusters)) {
      int atom = chain.origin[k];
      keys[k] = prior.place[0] == 0 ? -chain.sizes[k] : atom == kNewCluster ? kLastPlace : prior.place[atom];
    }
    team.sync();
    for (int k = 0; k < n_clusters; ++k) {
      I32 earlier = I32{};
      for (Lanes at : team.lanes(n_clusters)) {
        I32 key = at.load(keys);
        earlier += at.keep(select((key < keys[k]) | ((key == keys[k]) & (at.index() < k)), 1, 0));
      }
      team.write(prior.order[team.sum(earlier)], k);
    }
  }

  // Of the tails less `without`.
  template <class Without>
  DEVICE double hazard_of(int rank, double mass, Without without) const {
    F64 sum = F64{};
    for (WideLanes at : team.wide(used.n_used))
      sum += at.keep(log1p((at.load(tails_at(rank)) - without(at)) / mass));
    return team.sum(sum);
  }
  DEVICE double hazard_of(int rank, double mass) const {
    return hazard_of(rank, mass, [](WideLanes) { return 0.0; });
  }

  DEVICE_CALL void sum_tails() const {
    for (Lanes at : team.lanes(chain.n_candidates)) {
      I32 tail = I32{};
      at.store(tails_at(n_clusters), tail);
      for (int rank = n_clusters - 1; rank >= 0; --rank)
        at.store(tails_at(rank), tail += at.load(counts_at(rank)));
    }
    team.sync();
    for (int rank = 0; rank < n_clusters; ++rank) team.write(prior.hazard[rank], hazard_of(rank, beta));
  }

  // Gibbs steps on the order of each two neighbours, which change only the later one's hazard.
  DEVICE void swap_neighbours(Random& random, bool forwards) const {
    for (int i = 0; i + 1 < n_clusters; ++i) {
      int rank = forwards ? i : n_clusters - 2 - i, first = prior.order[rank], second = prior.order[rank + 1];
      Array<int> counts = prior.counts_of(chain, second);
      double hazard = hazard_of(rank, beta, [&](WideLanes at) { return at.load(counts); });
      double old = prior.hazard[rank + 1], odds_against = exp(hazard - old) * expm1(-hazard) / expm1(-old);
      if (random.uniform() * (1 + odds_against) > 1) continue;
      team.sync();
      for (Lanes at : team.lanes(used.n_used))
        at.store(tails_at(rank + 1), at.load(tails_at(rank)) - at.load(counts));
      team.write(prior.hazard[rank + 1], hazard);
      team.write(prior.order[rank], second);
      team.write(prior.order[rank + 1], first);
    }
  }

  DEVICE void update_beta(Random& random) {
    if (!prior.beta_prior.random()) return;
    beta = update_hyper(random, prior.beta_prior, beta, [&](double value) {
      for (int rank = 0; rank < n_clusters; ++rank) team.write(prior.hazard[rank], hazard_of(rank, value));
      F64 sum = F64{};
      for (WideLanes at : team.wide(n_clusters)) sum += at.keep(log_expm1(at.load(prior.hazard)));
      for (WideLanes at : team.wide(used.n_used))
        sum += at.keep(log_gamma(value + at.load(prior.pooled_sizes)));
      return used.n_used * log_gamma(value) - team.sum(sum);
    });
    team.write(prior.beta[0], beta);
    sum_tails();
  }

  DEVICE double log_gain(const Side& first, const Side& second, bool split) const {
    auto tails = [&](int side) { return prior.side_counts.row(4 + side, chain.capacity); };
    team.sync();
    for (int side : team.each(2)) {
      double tail = 0;
      for (int rank = n_clusters - 1; rank >= 0; --rank) {
        tails(side)[rank] = tail += (side ? second : first).counts[prior.order[rank]];
      }
    }
    team.sync();
    F64 sum = F64{};
    for (WideLanes at : team.wide(n_clusters)) {
      F64 m = at.load(first.counts), n = at.load(second.counts), r = at.load(tails(0)), t = at.load(tails(1));
      F64 rise = log1p(r * t / (beta * (beta + r + t))),
          merged = at.load(prior.hazard) - (split ? F64{} : rise);
      sum +=
          at.keep(log_gamma(1.0 + m) - log_rising(1.0 + n, m) + log_expm1(merged) - log_expm1(merged + rise));
    }
    return team.sum(sum) - log_rising(beta, first.size) + log_rising(beta + second.size, first.size);
  }

  // v_sl ~ Beta(1 + n_sl, beta + the rows of s after l). Gives the number of atoms, or zero if there is no
  // room.
  DEVICE int draw_weights(Random& random, Key key) const {
    int n_open = used.n_open, n_atoms = n_clusters, place = 0;
    auto gammas = [&](int rank, int side) { return prior.gammas.row(2 * rank + side, n_open); };
    Array<float> log_rest = prior.candidate_log_dust;
    for (Lanes at : team.lanes(n_open)) {
      at.store(log_rest, 0.0f);
      for (int rank = 0; rank < n_clusters; ++rank) {
        at.store(gammas(rank, 0), 1.0f + to_float(at.load(counts_at(rank))));
        at.store(gammas(rank, 1), float(beta) + to_float(at.load(tails_at(rank + 1))));
      }
    }
    team.sync();
    draw_log_gammas(team, key.child(0), prior.gammas, {0, 2 * n_clusters * n_open});
    team.sync();
    for (int rank = 0; rank <= n_clusters; ++rank) {
      double gap = rank < n_clusters ? random.exponential() / prior.hazard[rank] : 0;
      for (; rank < n_clusters ? gap >= 1 : rows_in_rest() > kDustRows; gap -= 1, ++n_atoms) {
        if (n_atoms == chain.capacity) return chain.has_room(team, n_atoms + 1 + int(gap + beta));
        team.write(prior.place[n_atoms], ++place);
        for (Lanes at : team.lanes(n_open)) {
          F32 wait = -log(draw_uniform(key.child(place), at.index()));
          F32 fall = wait / (float(beta) + to_float(at.load(tails_at(rank))));
          F32 stick = select(fall < 0.03f, fall * (1.0f - fall * (0.5f - fall / 6.0f)), 1.0f - exp(-fall));
          at.store(prior.log_weights_of(chain, n_atoms), at.load(log_rest) + log(stick));
          at.store(log_rest, at.load(log_rest) - fall);
        }
      }
      if (rank == n_clusters) break;
      team.write(prior.place[prior.order[rank]], ++place);
      for (Lanes at : team.lanes(n_open)) {
        F32 log_odds = at.load(gammas(rank, 0)) - at.load(gammas(rank, 1));
        at.store(prior.log_weights_of(chain, prior.order[rank]), at.load(log_rest) - softplus(-log_odds));
        at.store(log_rest, at.load(log_rest) - softplus(log_odds));
      }
    }
    return n_atoms;
  }

  // Any distribution may be about to get the largest group.
  DEVICE float rows_in_rest() const {
    F32 rows = F32{};
    for (Lanes at : team.lanes(used.n_open)) {
      F32 size = larger(to_float(at.load(prior.pooled_sizes)), splat(float(prior.largest_group)));
      rows += at.keep(size * exp(at.load(prior.candidate_log_dust)));
    }
    return team.sum(rows);
  }
};

}  // namespace

DEVICE void cam_update(Task task, const Chain& chain, const Nested& prior) {
  Team team = task.team;
  Random random = task.random(0);
  Distributions used{task, chain, prior};
  used.pool();
  Sticks sticks{used};
  sticks.sort();
  sticks.sum_tails();
  for (int pass = 0; pass < 2; ++pass) sticks.swap_neighbours(random, pass);
  sticks.update_beta(random);
  auto log_gain = [&](const Side& first, const Side& second, const Side&, bool split) {
    return sticks.log_gain(first, second, split);
  };
  if (used.regroup(random, task.key(1), 1, log_gain)) sticks.sum_tails();
  used.update_shares(random);
  int n_atoms = sticks.draw_weights(random, task.key(2));
  if (!n_atoms) return;
  float fall = float(log1p(1 / sticks.beta)), first = float(1 / sticks.beta);
  used.publish(n_atoms, [&](int atom) {
    return atom < n_atoms ? first * exp(-fall * float(prior.place[atom])) : exp(-fall * float(n_atoms));
  });
  F32 largest = F32{};
  for (Lanes at : team.lanes(used.n_used))
    largest = larger(at.keep(exp(at.load(prior.candidate_log_dust))), largest);
  team.write(prior.dust_share[0], team.max(largest));
}
STAGE(cam_update, Nested, per_chain)
