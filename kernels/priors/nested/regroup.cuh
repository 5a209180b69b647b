// The distributions in use, and their updates given the labels with all weights integrated out.
#pragma once

#include "priors/candidates.cuh"
#include "priors/nested/nested.cuh"
#include "priors/sides.cuh"

struct Distributions {
  Task task;
  const Chain& chain;
  const Nested& prior;
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], n_used = 0, n_open = 0;

  // Numbers them from zero, and adds up their counts.
  DEVICE void pool() {
    int q = chain.n_candidates;
    Array<int> new_number = prior.renumbered.row(0, q), old_number = prior.renumbered.row(1, q);
    for (Lanes at : team.lanes(q))
      at.store(prior.members, pooled_count(chain, prior.block_counts, n_clusters, at));
    team.sync();
    n_used = team.compact(
        {0, q}, [&](int s) { return prior.members[s] > 0; },
        [&](int s, int rank) { new_number[s] = rank, old_number[rank] = s; });
    for (int group : team.each(chain.n_groups))
      prior.group_labels[group] = new_number[prior.group_labels[group]];
    for (Lanes at : team.lanes(q)) {
      at.store(prior.members, 0), at.store(prior.pooled_sizes, 0);
      for (int k = 0; k < n_clusters; ++k) at.store(prior.counts_of(chain, k), 0);
    }
    team.sync();
    for (int s : team.each(n_used)) {
      for (int block = 0; block < chain.n_blocks; ++block) {
        Array<int> counts = counts_of_block(chain, prior.block_counts, block).from(old_number[s]);
        for (int k = 0; k < n_clusters; ++k) {
          prior.counts_of(chain, k)[s] += counts[k * q], prior.pooled_sizes[s] += counts[k * q];
        }
        prior.members[s] += counts[n_clusters * q];
      }
    }
    team.sync();
  }

  // Picks two groups. If they share a distribution the second one's side leaves it, and if not their two
  // merge. log_gain(first, second, both, split) is what the labels' log chance gains by the split. Says if it
  // moved.
  template <class LogGain>
  DEVICE bool regroup(Random& random, Key key, double pseudo_count, LogGain log_gain) {
    int d = chain.n_groups;
    if (d < 2 || task.sweep % prior.regroup_every) return false;
    int i = random.below(d), j = (i + 1 + random.below(d - 1)) % d;
    int a = prior.group_labels[i], b = prior.group_labels[j];
    bool split = a == b;
    if (split && (b = n_used) == chain.n_candidates) return false;
    Sides<Nested> sides{team, chain, prior, pseudo_count, i, j, a, b};
    Side first{sides.scratch(0), double(prior.pooled_sizes[a]), double(prior.members[a])};
    Side second{sides.scratch(1), double(prior.pooled_sizes[b]), double(prior.members[b])};
    Side both{sides.scratch(2), first.size + second.size, first.members + second.members};
    team.sync();
    for (int k : team.each(n_clusters)) {
      first.counts[k] = prior.counts_of(chain, k)[a], second.counts[k] = prior.counts_of(chain, k)[b];
      both.counts[k] = first.counts[k] + second.counts[k];
    }
    team.sync();
    double log_ratio = 0, offset = prior.offset();
    if (split) {
      log_ratio -= sides.propose(key, true, both);
      sides.share_out(both, first, second);
    }
    log_ratio += log(prior.opening(chain, n_used - !split)) + log_gain(first, second, both, split) +
                 log_rising(1 + offset, first.members - 1) -
                 log_rising(second.members + offset, first.members);
    double margin = random.exponential() + (split ? log_ratio : -log_ratio);
    // The chance of its sides can only count against a merger, so most are refused without the fit.
    if (!(margin > 0) || (!split && !(margin + sides.propose(key, false, both) > 0))) return false;
    team.sync();
    for (int group : team.each(d)) {
      if (prior.side_chance[group] > 0.5) prior.group_labels[group] = split ? b : a;
    }
    install(a, split ? first : both);
    if (split) install(n_used++, second);
    if (!split) move(--n_used, b);
    return true;
  }

  // alpha or a, given C. Then the unused distributions that the groups will be offered.
  DEVICE void update_shares(Random& random) {
    int q = chain.n_candidates;
    bool finite = prior.is_finite;
    Array<double> mass = finite ? prior.a : prior.alpha;
    double updated =
        update_hyper(random, finite ? prior.a_prior : prior.alpha_prior, mass[0], [&](double value) {
          F64 sum = F64{};
          for (WideLanes at : team.wide(finite ? n_used : 0))
            sum += at.keep(log_gamma(value + at.load(prior.members)));
          double of_used = finite ? team.sum(sum) - n_used * log_gamma(value) : n_used * log(value);
          return of_used - log_rising(finite ? q * value : value, double(chain.n_groups));
        });
    team.write(mass[0], updated);
    bool chooses = task.sweep % prior.choice_every == 0;
    n_open = n_used + (chooses ? random.binomial(q - n_used, chance_of_offer(chain)) : 0);
    for (Lanes at : team.lanes(q))
      at.store(chain.candidate_rank, select(at.index() < (chooses ? n_open : 0), 0.0f, -1.0f));
  }

  // Once the weights are drawn: the candidates', and a new group's. prior_mean(atom) is an unused
  // distribution's mean weight, and the dust counts as the atom `n_atoms`.
  template <class PriorMean>
  DEVICE void publish(int n_atoms, PriorMean prior_mean) const {
    int q = chain.n_candidates;
    float offset = float(prior.offset()), opening = n_used < q ? float(prior.opening(chain, n_used)) : 0;
    team.write(chain.n_atoms[0], n_atoms);
    for (Lanes at : team.lanes(n_open)) {
      for (int atom = 0; atom < n_atoms; ++atom) {
        at.store(chain.candidate_weights.row(atom, q), exp(at.load(prior.log_weights_of(chain, atom))));
      }
      at.store(chain.candidate_weights.row(n_atoms, q),
               chain.has_dust ? exp(at.load(prior.candidate_log_dust)) : F32{});
    }
    team.sync();
    for (int atom : team.each(n_atoms + chain.has_dust)) {
      float weight = opening * prior_mean(atom) + 1e-37f;
      for (int s = 0; s < n_used; ++s)
        weight += (float(prior.members[s]) + offset) * chain.candidate_weights[atom * q + s];
      (atom < n_atoms ? chain.log_base_weights[atom] : chain.log_base_dust[0]) = log(weight);
    }
  }

 private:
  DEVICE void install(int s, const Side& side) const {
    for (int k : team.each(n_clusters)) prior.counts_of(chain, k)[s] = int(side.counts[k] + 0.5);
    team.write(prior.members[s], side.members + 0.5);
    team.write(prior.pooled_sizes[s], side.size + 0.5);
  }

  // Leaves `from` unused, even if it is `to`.
  DEVICE void move(int from, int to) const {
    auto shift = [&](Array<int> values) { values[to] = values[from], values[from] = 0; };
    for (int k : team.each(n_clusters + 2)) {
      shift(k < n_clusters    ? prior.counts_of(chain, k)
            : k == n_clusters ? prior.members
                              : prior.pooled_sizes);
    }
    for (int group : team.each(chain.n_groups)) {
      if (prior.group_labels[group] == from) prior.group_labels[group] = to;
    }
    team.sync();
  }
};
