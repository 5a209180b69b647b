// Normalised generalised gamma processes that share kappa and sigma, with their jumps integrated out.
// One whose n draws fell on K atoms, e_i of them on the ith, has with its latent u and t = log(1 + u):
//
//   p(partition, t) = (1 - e^-t)^(n - 1) / Gamma(n)  b^K  e^-psi  prod_i (1 - sigma)_(e_i - 1)
//   b = kappa e^(sigma t),   psi = kappa (e^(sigma t) - 1) / sigma,   d psi = b dt
//
// Given these, (1 + u) times its jumps are Gamma(e_i - sigma, 1), and a process of mass b (ngg_jumps.cuh).
// u itself overflows when kappa is small, so the state is t, the `tilt`.
#pragma once

#include "core/weights.cuh"
#include "priors/ngg_jumps.cuh"
#include "priors/shared_sums.cuh"

constexpr int kTiltSteps = 2, kFirstTiltSteps = 60;

struct Ngg {
  double kappa, sigma;

  template <class V>
  DEVICE V psi(V tilt) const {
    return sigma < 1e-30 ? kappa * tilt : kappa / sigma * expm1(sigma * tilt);
  }
  template <class V>
  DEVICE V tilt(V psi) const {
    return sigma < 1e-30 ? psi / kappa : log1p(sigma / kappa * psi) / sigma;
  }
  template <class V>
  DEVICE V log_mass(V tilt) const {
    return log(kappa) + sigma * tilt;
  }
};

// Each array has an element for each process.
struct NggLevel {
  Array<double> draws, atoms, tilt, psi;

  // The factors of p(partition, psi) that change with kappa and sigma, but for the product.
  DEVICE F64 log_density(Ngg ngg, WideLanes at, F64 psi) const {
    F64 t = ngg.tilt(psi);
    return (at.load(draws) - 1.0) * log(-expm1(-t)) + (at.load(atoms) - 1.0) * ngg.log_mass(t);
  }

  // Random-walk steps on log psi, whose spread is near K^(-1/2) whatever kappa and sigma are. Syncs.
  DEVICE_CALL void update_tilts(Team team, Key key, Ngg ngg, Range processes, int steps) const {
    for (WideLanes at : team.wide(processes)) {
      F64 old = ngg.psi(at.load(tilt)), height = log_density(ngg, at, old);
      F64 reach = 3.0 / sqrt(select(at.active(), at.load(atoms), 1.0));
      for (int turn = 0; turn < steps; ++turn) {
        UniformPair u = draw_uniform_pair(key.child(turn), at.index());
        F64 step = (2.0 * u.first - 1.0) * reach, proposal = old * exp(step);
        F64 proposed_height = log_density(ngg, at, proposal);
        WideMask accepted = log(u.second) < step + (old - proposal) + (proposed_height - height);
        old = select(accepted, proposal, old), height = select(accepted, proposed_height, height);
      }
      at.store(psi, old);
      at.store(tilt, ngg.tilt(old));
    }
    team.sync();
  }

  DEVICE void start_tilts(Team team, Key key, Ngg ngg, Range processes) const {
    for (WideLanes at : team.wide(processes)) at.store(tilt, ngg.tilt(at.load(atoms)));
    update_tilts(team, key, ngg, processes, kFirstTiltSteps);
  }

  // kappa and sigma, after update_tilts; log_sizes(sigma, part) is the log of the products over the atoms.
  // Holding t leaves them most free where sigma is small, and holding psi where it is large, so the
  // sweeps take turns. With a vanishing kappa, t would hold sigma still.
  template <class LogSizes>
  DEVICE Ngg update_hypers(SharedSums& sums, Random random, int sweep, Ngg ngg, const Hyperprior& kappa_prior,
                           const Hyperprior& sigma_prior, int count, LogSizes log_sizes) const {
    if (!kappa_prior.random() && !sigma_prior.random()) return ngg;
    bool hold_psi = (sweep % 2 || ngg.kappa < 1e-20) && (ngg.sigma > 0 || sigma_prior.random());
    auto log_likelihood = [&](Ngg tried, Portion part) {
      return sums.total(part, count, [&](WideLanes at) {
        if (hold_psi) return log_density(tried, at, at.load(psi));
        return at.load(atoms) * tried.log_mass(at.load(tilt)) - tried.psi(at.load(tilt));
      });
    };
    if (hold_psi) {
      ngg.kappa = update_hyper(random, kappa_prior, ngg.kappa, [&](double kappa) {
        return sums.at(kappa, [&](Portion part) { return TwoSums{log_likelihood({kappa, ngg.sigma}, part)}; })
            .first;
      });
    } else if (kappa_prior.random()) {
      auto [all_psi, all_atoms] = sums.at(0, [&](Portion part) {
        return TwoSums{sums.total(part, count, [&](WideLanes at) { return at.load(psi); }),
                       sums.total(part, count, [&](WideLanes at) { return at.load(atoms); })};
      });
      if (sums.has_guessed()) return ngg;
      ngg.kappa = update_gamma_form(random, kappa_prior, ngg.kappa, all_atoms, all_psi / ngg.kappa);
    }
    if (sums.has_guessed()) return ngg;
    ngg.sigma = update_hyper(random, sigma_prior, ngg.sigma, [&](double sigma) {
      auto terms = [&](Portion part) {
        return TwoSums{log_likelihood({ngg.kappa, sigma}, part) + log_sizes(sigma, part)};
      };
      return sums.at(sigma, terms).first;
    });
    if (hold_psi && !sums.is_rehearsal) {
      for (WideLanes at : sums.team.wide(count)) at.store(tilt, ngg.tilt(at.load(psi)));
    }
    sums.team.sync();
    return ngg;
  }
};

// One process, which has drawn cluster k sizes[k] times: all of `pooled`, and the base of `hngg`.
struct SingleNgg {
  NggLevel level;
  Array<int> sizes;

  DEVICE void count(Team team, const Chain& chain, int draws) const {
    team.write(level.draws[0], draws);
    team.write(level.atoms[0], chain.n_clusters[0]);
  }

  // The tilt, then kappa and sigma. Takes streams 0 and 1.
  DEVICE Ngg update(Task task, const Chain& chain, Ngg ngg, const Hyperprior& kappa_prior,
                    const Hyperprior& sigma_prior) const {
    level.update_tilts(task.team, task.key(0), ngg, {0, 1}, kTiltSteps);
    SharedSums sums{task.team};
    return level.update_hypers(sums, task.random(1), task.sweep, ngg, kappa_prior, sigma_prior, 1,
                               [&](double sigma, Portion) { return log_sizes(task.team, chain, sigma); });
  }

  DEVICE double log_sizes(Team team, const Chain& chain, double sigma) const {
    int n_clusters = chain.n_clusters[0];
    F64 sum = F64{};
    for (WideLanes at : team.wide(n_clusters)) sum += at.keep(log_gamma(at.load(sizes) - sigma));
    return team.sum(sum) - n_clusters * log_gamma(1 - sigma);
  }

  // (1 + u) times the jumps, to log_base_weights; `log_dust` is on that scale. Takes streams 2 and 3.
  DEVICE FreshJumps draw_jumps(Task task, const Chain& chain, Ngg ngg, Array<float> proposals) const {
    int n_clusters = chain.n_clusters[0];
    for (WideLanes at : task.team.wide(n_clusters)) {
      at.store(chain.log_base_weights, at.load(sizes) - ngg.sigma);
    }
    task.team.sync();
    draw_log_gammas(task.team, task.key(2), chain.log_base_weights, {0, n_clusters});
    double log_mass = ngg.log_mass(level.tilt[0]), mass = exp(log_mass), draws = level.draws[0];
    double exposure = (draws + 1) / (draws - ngg.sigma * n_clusters + mass);
    FreshJumps fresh =
        draw_ngg_jumps(task.team, task.key(3), chain, mass, ngg.sigma, exposure, most_shared_jumps(chain),
                       proposals, chain.log_base_weights, n_clusters);
    fresh.log_dust += log_mass;
    return fresh;
  }
};
