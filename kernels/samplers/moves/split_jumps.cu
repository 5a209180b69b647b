// Reversible jumps that split a large atom in two or merge two, for the priors of jump_laws.cuh with `normal`
// atoms. They run before the allocation, with the labels summed out.
//
// The halves share out the whole's jump, and its weight in each measure, so no total changes. A measure's log
// odds between the halves are proposed as the prior would draw them, together with their mirror image, and
// the rows then choose between the two. Every ratio below is that of the split state to the merged one.
#include "core/dust.cuh"
#include "core/weights.cuh"
#include "samplers/moves/jump_laws.cuh"
#include "samplers/moves/normal_halves.cuh"

struct SplitJumps {
  LINK(void, prior);
  LINK(Normal, likelihood);
  CONSTANT(int, attempts);
  CONSTANT(int, n_measures);
  SCRATCH(float, mixture, rows);  // each row's density, with its measure's weights as they are stored
  SCRATCH(int, large, atoms);     // the atoms that take part
  SCRATCH(float, closeness, atoms);
  SCRATCH(int, followed, n_measures);          // nonzero if a group follows it; the others are integrated out
  SCRATCH(float, odds, 2, n_measures);         // log odds of the right half, and their mirror image
  SCRATCH(float, half_shares, 4, n_measures);  // of the left and the right half, for each of those
  SCRATCH(double, stable_nodes, 2, 88);
  SCRATCH(float, whole_weight, n_measures);
  SCRATCH(double, fit, 2, n_measures);  // the log likelihood ratio; then the chance of the mirror image
};

namespace {

using Family = NormalHalves<double>::Family;

// Of all the jumps. Smaller atoms come and go by the allocation.
constexpr double kLeastShare = 0.005;

template <class Jumps>
struct Splitter {
  Team team;
  const Chain& chain;
  const SplitJumps& work;
  Jumps jumps;
  Chain view = jumps.measures();
  NormalHalves<double> halves{team, *work.likelihood};
  int n_atoms = chain.n_atoms[0], q = view.n_groups, n_large = 0;
  float least = 0;

  DEVICE void prepare() {
    double by_share =
        log(kLeastShare) + log_total_mass(team, chain.log_base_weights, n_atoms, chain.log_base_dust[0]);
    least = float(by_share > jumps.log_least() ? by_share : jumps.log_least());
    list_large();
    for (int measure : team.each(q)) work.followed[measure] = 0;
    for (int group = 0; group < chain.n_groups; ++group) {
      int measure = jumps.measure_of(group);
      team.write(work.followed[measure], 1);
      for (Lanes at : team.lanes(chain.group(group))) {
        NormalRows<Normal> rows(chain, halves.atoms, at);
        F32 total = fast_exp(view.log_dust[measure] + at.load(chain.log_predictive));
        for (int atom = 0; atom < n_atoms; ++atom)
          total += fast_exp(view.log_weights_of(atom)[measure] + rows.log_density(atom));
        at.store(work.mixture, total);
      }
    }
  }

  DEVICE void list_large() {
    team.sync();
    n_large = team.compact(
        {0, n_atoms}, [&](int atom) { return chain.log_base_weights[atom] > least; },
        [&](int atom, int rank) { work.large[rank] = atom; });
  }

  // Fills `closeness` to `atom` for each large atom but `atom` and `without`, and gives their sum.
  DEVICE double closeness_to(int atom, int without) const {
    F32 sum = F32{};
    team.sync();
    for (Lanes at : team.lanes(n_large)) {
      I32 others = at.load(work.large);
      F32 near = select(at.active() & (others != atom) & (others != without),
                        halves.closeness(atom, at, others), 0.0f);
      at.store(work.closeness, near);
      sum += near;
    }
    team.sync();
    return team.sum(sum);
  }

  // The chance of choosing this merger, over that of choosing the split with the halves either way round.
  DEVICE double log_choice_ratio(Family f, bool splits) const {
    F32 pair = F32{};
    for (Lanes at : team.lanes(1)) pair = at.keep(halves.closeness(f.left, at, splat(f.right)));
    double near = team.sum(pair), n_merged = splits ? n_large : n_large - 1;
    double from_left = near / (near + closeness_to(f.left, splits ? f.whole : f.right));
    double from_right = near / (near + closeness_to(f.right, splits ? f.whole : f.left));
    return log(0.5 * (from_left + from_right) * n_merged / (n_merged + 1));
  }

  DEVICE bool set_jump(int atom, double log_jump) const {
    if (!(float(log_jump) > least && jumps.allows(log_jump))) return false;
    jumps.set(team, atom, log_jump);
    team.write(chain.log_base_weights[atom], log_jump);
    return true;
  }

  // The proposed atoms go to spare places after the last. Both give false if there is no such move.
  DEVICE bool propose_split(Random& random, Family& f) const {
    f = {work.large[random.below(n_large)], n_atoms, n_atoms + 1, random.uniform()};
    double log_jump = jumps.log_jump(f.whole);
    return jumps.allows(log_jump) && set_jump(f.left, log_jump + log1p(-f.share)) &&
           set_jump(f.right, log_jump + log(f.share)) && halves.split(random, f);
  }

  DEVICE bool propose_merger(Random& random, Family& f) const {
    if (n_large < 2) return false;
    int left = work.large[random.below(n_large)], rank = 0;
    double target = closeness_to(left, left) * random.uniform();
    while (rank < n_large - 1 && (target -= work.closeness[rank]) > 0) ++rank;
    int right = work.large[rank];
    double log_jump = log_add(jumps.log_jump(left), jumps.log_jump(right));
    f = {n_atoms, left, right, exp(jumps.log_jump(right) - log_jump)};
    return left != right && set_jump(f.whole, log_jump) && halves.merge(f);
  }

  DEVICE void propose_weights(Key key, Family f, bool splits) const {
    float centre = float(log(f.share / (1 - f.share))), log_scales = 0;
    if (splits) {
      for (WideLanes at : team.wide(q)) {
        F64 whole = at.load(view.log_weights_of(f.whole));
        at.store(work.odds, jumps.shape(f.left, at, whole));
        at.store(work.odds.from(q), jumps.shape(f.right, at, whole));
      }
      log_scales = float(jumps.log_scale(f.right) - jumps.log_scale(f.left));
      team.sync();
      draw_log_gammas(team, key, work.odds, {0, 2 * q});
      team.sync();
    }
    for (Lanes at : team.lanes(q)) {
      F32 odds;
      if (splits) {
        odds = at.load(work.odds.from(q)) - at.load(work.odds) + log_scales;
      } else {
        F32 of_left = at.load(view.log_weights_of(f.left)), of_right = at.load(view.log_weights_of(f.right));
        odds = of_right - of_left;
        at.store(view.log_weights_of(f.whole), log_add(of_left, of_right));
      }
      at.store(work.whole_weight, exp(at.load(view.log_weights_of(f.whole))));
      for (int side = 0; side < 2; ++side, odds = 2 * centre - odds) {
        F32 lesser = exp(-fabs(odds)), share = 1.0f / (1.0f + lesser);
        at.store(work.odds.row(side, q), odds);
        at.store(work.half_shares.row(2 * side, q), share * select(odds > 0.0f, lesser, 1.0f));
        at.store(work.half_shares.row(2 * side + 1, q), share * select(odds > 0.0f, 1.0f, lesser));
      }
    }
    for (WideLanes at : team.wide(2 * q)) at.store(work.fit, 0.0);
    team.sync();
  }

  // A row's density with the whole, and with the halves on either side.
  struct Densities {
    F32 merged, split, mirrored;
  };

  // Calls visit(at, densities) for the rows of a group.
  template <class Visit>
  DEVICE void for_rows(Family f, bool splits, int group, Visit visit) const {
    Array<float> shares = work.half_shares.from(jumps.measure_of(group));
    float weight = work.whole_weight[jumps.measure_of(group)];
    float a = weight * shares[0], b = weight * shares[q], c = weight * shares[2 * q],
          d = weight * shares[3 * q];
    for (Lanes at : team.lanes(chain.group(group))) {
      NormalRows<Normal> rows(chain, halves.atoms, at);
      F32 left = fast_exp(rows.log_density(f.left)), right = fast_exp(rows.log_density(f.right));
      F32 whole = weight * fast_exp(rows.log_density(f.whole)), both = a * left + b * right;
      F32 rest = larger(at.load(work.mixture) - (splits ? whole : both), splat(1e-30f));
      visit(at, Densities{rest + whole, rest + both, rest + (c * left + d * right)});
    }
  }

  DEVICE void weigh_rows(Family f, bool splits) const {
    for (int group = 0; group < chain.n_groups; ++group) {
      F32 gain = F32{}, mirrored_gain = F32{}, product = splat(1.0f), mirrored_product = product;
      int factors = 0;
      auto take_logs = [&] {
        gain += log(product), mirrored_gain += log(mirrored_product);
        product = mirrored_product = splat(1.0f);
      };
      for_rows(f, splits, group, [&](Lanes at, Densities row) {
        // The bounds lie past the digits that `mixture` has, and keep a product of four within float32.
        auto ratio = [&, share = 1.0f / row.merged](F32 density) {
          return select(at.active(), smaller(larger(density * share, splat(1e-9f)), splat(1e9f)), 1.0f);
        };
        product *= ratio(row.split), mirrored_product *= ratio(row.mirrored);
        if (++factors % 4 == 0) take_logs();
      });
      take_logs();
      Array<double> fit = work.fit.from(jumps.measure_of(group));
      team.write(fit[0], fit[0] + team.sum(gain));
      team.write(fit[q], fit[q] + team.sum(mirrored_gain));
    }
  }

  // The weights' prior and the rows' likelihood over the proposal, each summed over the two sides.
  DEVICE double weigh_measures(Family f) const {
    F64 total = F64{};
    double log_scales = jumps.log_scale(f.right) - jumps.log_scale(f.left);
    for (WideLanes at : team.wide(q)) {
      F64 whole = at.load(view.log_weights_of(f.whole)), target[2], proposal[2];
      F64 a = jumps.shape(f.left, at, whole), b = jumps.shape(f.right, at, whole);
      for (int side = 0; side < 2; ++side) {
        F64 odds = at.load(work.odds.row(side, q)), left = whole - softplus(odds);
        target[side] = jumps.log_density(f.left, at, left) + jumps.log_density(f.right, at, left + odds) +
                       at.load(work.fit.row(side, q));
        proposal[side] = b * (odds - log_scales) - (a + b) * softplus(odds - log_scales);
      }
      F64 either = log_add(target[0], target[1]), log_beta = log_gamma(a) - log_rising(b, a);
      F64 part =
          either - jumps.log_density(f.whole, at, whole) - (log_add(proposal[0], proposal[1]) - log_beta);
      total += select(at.load(work.followed) > 0.0, part, 0.0);
      at.store(work.fit, exp(target[1] - either));
    }
    return team.sum(total);
  }

  // Each measure takes a side, which becomes the first.
  DEVICE void choose_sides(Key key, Family f) const {
    team.sync();
    for (int measure : team.each(q)) {
      int side = Random{key, uint32(measure)}.uniform() < work.fit[measure];
      float odds = work.odds[side * q + measure], whole = view.log_weights_of(f.whole)[measure];
      view.log_weights_of(f.left)[measure] = whole - softplus(odds);
      view.log_weights_of(f.right)[measure] = whole - softplus(-odds);
      for (int half = 0; half < 2; ++half)
        work.half_shares[half * q + measure] = work.half_shares[(2 * side + half) * q + measure];
    }
    team.sync();
  }

  DEVICE void copy_atom(int from, int to) const {
    halves.copy(from, to);
    jumps.copy(team, from, to);
    team.write(chain.log_base_weights[to], chain.log_base_weights[from]);
    for (Lanes at : team.lanes(q)) at.store(view.log_weights_of(to), at.load(view.log_weights_of(from)));
    team.sync();
  }

  DEVICE void attempt(Random& random, Key key) {
    Family f;
    bool splits = random.uniform() < 0.5;
    if (!(splits ? propose_split(random, f) : propose_merger(random, f))) return;
    double log_ratio = halves.log_ratio(f) + log_choice_ratio(f, splits) - log(f.share * (1 - f.share)) +
                       jumps.log_intensity(f.left) + jumps.log_intensity(f.right) -
                       jumps.log_intensity(f.whole);
    propose_weights(key.child(0), f, splits);
    weigh_rows(f, splits);
    log_ratio += weigh_measures(f);
    if (!((splits ? log_ratio : -log_ratio) > -random.exponential())) return;
    if (splits) choose_sides(key.child(1), f);
    for (int group = 0; group < chain.n_groups; ++group) {
      for_rows(f, splits, group,
               [&](Lanes at, Densities row) { at.store(work.mixture, splits ? row.split : row.merged); });
    }
    if (splits) {
      copy_atom(f.right, f.whole);
      ++n_atoms;
    } else {
      copy_atom(f.whole, f.left);
      copy_atom(--n_atoms, f.right);
    }
    list_large();
  }
};

template <class Jumps>
DEVICE void split_jumps(Task task, const Chain& chain, const SplitJumps& work, Jumps jumps) {
  Splitter<Jumps> splitter{task.team, chain, work, jumps};
  splitter.prepare();
  Random random = task.random(0);
  for (int attempt = 0; attempt < work.attempts && splitter.n_large; ++attempt) {
    if (!chain.has_room(task.team, splitter.n_atoms + 2)) return;
    splitter.attempt(random, task.key(1 + attempt));
  }
  task.team.write(chain.n_atoms[0], splitter.n_atoms);
}

}  // namespace

DEVICE void hdp_split(Task task, const Chain& chain, const SplitJumps& work) {
  split_jumps(task, chain, work, HdpJumps{chain, *static_cast<const Hdp*>(work.prior)});
}
STAGE(hdp_split, SplitJumps, per_chain)

DEVICE void corm_split(Task task, const Chain& chain, const SplitJumps& work) {
  split_jumps(task, chain, work, CormJumps{chain, *static_cast<const Corm*>(work.prior)});
}
STAGE(corm_split, SplitJumps, per_chain)

DEVICE void hngg_split(Task task, const Chain& chain, const SplitJumps& work) {
  const Hngg& prior = *static_cast<const Hngg*>(work.prior);
  Ngg ngg = prior.group_ngg();
  double most = 0, least = 1e300;
  for (int group : task.team.each(chain.n_groups)) {
    double tilt = prior.tilt[group];
    most = tilt > most ? tilt : most, least = tilt < least ? tilt : least;
  }
  double most_mass = exp(ngg.log_mass(task.team.max(most))),
         least_mass = exp(ngg.log_mass(-task.team.max(-least)));
  if (ngg.sigma > StableDensity::kMostSigma || most_mass > StableDensity::kMostMean) return;
  StableDensity stable(ngg.sigma, work.stable_nodes);
  stable.place_nodes(task.team);
  split_jumps(task, chain, work, HnggJumps{chain, prior, stable, least_mass});
}
STAGE(hngg_split, SplitJumps, per_chain)
