// The Chinese restaurant franchise (Argiento, Cremaschi and Vannucci, section 3), for the priors of the
// structs `Hdp` and `Hngg`. A group's rows sit at tables, and each table serves a cluster. With all measures
// integrated out, h_k tables in cluster k and h in all, a row of group j has the weight
//
//   e - sigma             at a table of its group with e rows
//   F_j(h) (h_k - sigma0) at a new table in cluster k
//   F_j(h) b_0            at a new table in a new cluster
//
// A whole table moves by the last two. The tables then take the place of those that the blocked sampler
// draws, or integrates out.
#include "priors/hdp.cuh"
#include "priors/hngg.cuh"
#include "samplers/marginal/rules.cuh"

// A group's tables have the same indices as its rows, of which they need no more.
struct Franchise {
  LINK(Hdp, hdp);  // one of these two is null
  LINK(Hngg, hngg);
  LINK(Seats, seats);
  STATE(int, table_of_row, rows);
  SCRATCH(int, table_size, rows);
  SCRATCH(int, table_cluster, rows);
  SCRATCH(int, renumbered, rows);
  SCRATCH(int, tables_end, groups);
  SCRATCH(int, cluster_tables, atoms);
  SCRATCH(int, group_tables, atoms);  // of the group in hand
};

// Describes the tables, numbered by their first rows: a scan in an order that remembers earlier sweeps need
// not keep the posterior. Syncs.
DEVICE_CALL void number_tables(Team team, const Chain& chain, const Franchise& franchise, Range groups) {
  team.sync();
  for (int j : team.each(groups)) {
    Range rows = chain.group(j);
    int end = rows.begin;
    for (int i = rows.begin; i < rows.end; ++i) franchise.renumbered[i] = -1, franchise.table_size[i] = 0;
    for (int row = rows.begin; row < rows.end; ++row) {
      int& table = franchise.renumbered[franchise.table_of_row[row]];
      if (table < 0) franchise.table_cluster[table = end++] = chain.labels[row];
      ++franchise.table_size[franchise.table_of_row[row] = table];
    }
    franchise.tables_end[j] = end;
  }
  team.sync();
}

// Counts the tables of these rows' groups by cluster, and returns their number.
DEVICE_CALL int count_tables(Team team, const Franchise& franchise, Range rows, Array<int> counts,
                             int n_slots) {
  team.sync();
  for (Lanes at : team.lanes(n_slots)) at.store(counts, 0);
  team.sync();
  int total = 0;
  for (int table : team.each(rows)) {
    if (franchise.table_size[table]) team.increment(counts[franchise.table_cluster[table]]), ++total;
  }
  team.sync();
  return team.sum(total);
}

// One table for each cluster of a group.
DEVICE void franchise_start(Task task, const Chain& chain, const Franchise& franchise) {
  for (int k : task.team.each(chain.n_clusters[0])) {
    for (int row = 0, table = -1; row < chain.n_rows; ++row) {
      if (chain.labels[row] != k) continue;
      if (table < chain.group_start[chain.row_group[row]]) table = row;
      franchise.table_of_row[row] = table;
    }
  }
}
STAGE(franchise_start, Franchise, per_chain)

// F_j(h), from the laws in hdp.cu, ngg_level.cuh and hcrv.cu. Past the bounds, no weight beside it counts.
DEVICE double table_rate(const Franchise& franchise, int group, int tables) {
  double log_rate, divisor = 1;
  if (franchise.hdp) {
    log_rate = franchise.hdp->log_concentration[0], divisor = franchise.hdp->alpha0[0] + tables;
  } else if (const Hngg& prior = *franchise.hngg; prior.has_raw_base) {
    log_rate = Ngg{prior.alpha[0], prior.sigma[0]}.log_mass(prior.tilt[group]) - prior.base_tilt[0];
  } else {
    log_rate = prior.group_ngg().log_mass(prior.tilt[group]) + log(-expm1(-prior.base_tilt[0]));
    divisor = tables ? tables : 1;
  }
  return exp(clamp_to(log_rate, -500.0, 500.0)) / divisor;
}

// One group's turn. Each step is false if there is no room.
struct Restaurant {
  Team team;
  const Chain& chain;
  const Franchise& franchise;
  Seating& seating;
  Random random;
  double sigma;
  NggRule base;
  int n_tables;  // of all the groups

  DEVICE void add_tables(int k, int count) {
    team.write(franchise.cluster_tables[k], franchise.cluster_tables[k] + count);
    team.write(franchise.group_tables[k], franchise.group_tables[k] + count);
    n_tables += count;
  }

  // A row draws its cluster, and then a table there.
  DEVICE bool reseat_rows(int group) {
    Array<int> sizes = franchise.table_size, counts = seating.seats.group_counts;
    Range tables{seating.rows.begin, franchise.tables_end[group]};
    double rate = 0, log_opening = 0;
    for (int row = seating.rows.begin, rated = -1; row < seating.rows.end; ++row) {
      int old = chain.labels[row], table = franchise.table_of_row[row];
      team.write(sizes[table], sizes[table] - 1);
      if (sizes[table] == 0) add_tables(old, -1);
      if (rated != n_tables)
        rate = table_rate(franchise, group, rated = n_tables), log_opening = log(rate) + base.log_mass;
      auto weight = [&](auto rows, auto group_tables, auto cluster_tables) {
        return (rows - sigma * group_tables) + rate * (cluster_tables - base.sigma);
      };
      seating.take_row(row, old);
      int k =
          seating.choose(random, old, seating.opening(old, 1), log_opening, [&](WideLanes at, F64 is_old) {
            return log(weight(at.load(counts) - is_old, at.load(franchise.group_tables),
                              at.load(franchise.cluster_tables)));
          });
      double left = random.uniform() *
                    weight(counts[k] - (k == old), franchise.group_tables[k], franchise.cluster_tables[k]);
      for (table = tables.begin; table < tables.end; ++table) {
        if (sizes[table] && franchise.table_cluster[table] == k && (left -= sizes[table] - sigma) < 0) break;
      }
      if (table == tables.end) {
        for (table = tables.begin; sizes[table];) ++table;
        tables.end += table == tables.end;
        team.write(franchise.table_cluster[table], k);
        add_tables(k, 1);
      }
      team.write(sizes[table], sizes[table] + 1);
      team.write(franchise.table_of_row[row], table);
      team.write(chain.labels[row], k);
      if (!seating.move(old, k, 1)) return false;
    }
    return true;
  }

  DEVICE bool move_tables(int group) {
    number_tables(team, chain, franchise, {group, group + 1});
    for (int table = seating.rows.begin; table < franchise.tables_end[group]; ++table) {
      int old = franchise.table_cluster[table], size = franchise.table_size[table];
      auto is_seated = [&](WideLanes at) { return at.load(franchise.table_of_row) == double(table); };
      seating.take_rows(old, [&](WideLanes at) { return select(is_seated(at), 1.0, 0.0); });
      int k = seating.choose(random, old, seating.opening(old, size), base.log_mass,
                             [&](WideLanes at, F64 is_old) {
                               return base.log_join(at.load(franchise.cluster_tables) - is_old, F64{}, F64{});
                             });
      if (k == old) continue;
      for (WideLanes at : team.wide(seating.rows))
        at.store(chain.labels, select(is_seated(at), double(k), at.load(chain.labels)));
      add_tables(old, -1), add_tables(k, 1);
      if (!seating.move(old, k, size)) return false;
    }
    return true;
  }

  DEVICE bool exchange_tables() {
    return exchange_rows(random, seating, base, franchise.group_tables, franchise.cluster_tables,
                         [&](int k, int l) {
                           int moved = franchise.group_tables[k] - franchise.group_tables[l];
                           add_tables(k, -moved), add_tables(l, moved);
                         });
  }
};

DEVICE void franchise_reseat(Task task, const Chain& chain, const Franchise& franchise) {
  Team team = task.team;
  const Hngg* hngg = franchise.hngg;
  Seating seating(team, chain, *franchise.seats);
  if (!seating.find_empty_slot()) return;
  number_tables(team, chain, franchise, {0, chain.n_groups});
  int n_tables = count_tables(team, franchise, {0, chain.n_rows}, franchise.cluster_tables, chain.capacity);
  count_tables(team, franchise, {0, 0}, franchise.group_tables, chain.capacity);  // for slots yet to open
  NggRule base = hngg ? NggRule(hngg->sigma0[0], hngg->base_ngg().log_mass(hngg->base_tilt[0]))
                      : NggRule(0, log(franchise.hdp->alpha0[0]));
  Restaurant restaurant{team, chain,   franchise, seating, task.random(0), hngg ? hngg->sigma[0] : 0,
                        base, n_tables};
  for (int group = 0; group < chain.n_groups; ++group) {
    seating.enter(group);
    count_tables(team, franchise, seating.rows, franchise.group_tables, seating.n_slots);
    if (!restaurant.reseat_rows(group) || !restaurant.move_tables(group)) return;
    if (seating.seats.has_exchanges && !restaurant.exchange_tables()) return;
  }
}
STAGE(franchise_reseat, Franchise, per_chain)

// In place of `hngg_tables`. A table of e rows has the factor (1 - sigma)_(e - 1), which is one run.
DEVICE void franchise_hngg(Task task, const Chain& chain, const Franchise& franchise) {
  Team team = task.team;
  const Hngg& prior = *franchise.hngg;
  Range groups = chain.block(task.index);
  Range rows{chain.group_start[groups.begin], chain.group_start[groups.end]};
  number_tables(team, chain, franchise, groups);
  for (int j : team.each(groups)) {
    for (int k = 0; k < chain.n_clusters[0]; ++k) prior.shapes.row(k, chain.n_groups)[j] = 0;
    for (int table = chain.group_start[j]; table < franchise.tables_end[j]; ++table)
      ++prior.shapes.row(franchise.table_cluster[table], chain.n_groups)[j];
  }
  count_block_tables(task, chain, prior);
  Runs runs = runs_in(chain, prior.block_runs);
  int n_runs = team.compact(
      rows, [&](int table) { return franchise.table_size[table] > 1; },
      [&](int table, int rank) { runs.set(rows.begin + rank, 1, franchise.table_size[table], 1); });
  team.write(prior.n_block_runs[task.index], n_runs);
  if (!prior.has_raw_base)
    prior.groups().update_tilts(team, task.key(0), prior.group_ngg(), groups, kTiltSteps);
}
STAGE(franchise_hngg, Franchise, per_block)

// The concentration t, alpha and alpha0 from  p(t) t^h / prod_j (t)_{n_j}  alpha0^K / (alpha0)_h;  then gamma
// variates of shapes h_k and alpha0, of which `hdp_publish` makes the base measure.
DEVICE void franchise_hdp(Task task, const Chain& chain, const Franchise& franchise) {
  Team team = task.team;
  const Hdp& prior = *franchise.hdp;
  Random random = task.random(0);
  number_tables(team, chain, franchise, {0, chain.n_groups});
  int n_clusters = chain.n_clusters[0];
  double tables = count_tables(team, franchise, {0, chain.n_rows}, franchise.cluster_tables, n_clusters);
  double alpha = prior.alpha[0], alpha0 = prior.alpha0[0], log_t, more_tables = tables - chain.n_groups;
  auto log_groups = [&](double s) {
    double t = exp(s);
    return more_tables * s - team.sum(log_terms(team, {0, prior.n_size_terms}, prior.size_count,
                                                prior.size_power, [&](WideLanes) { return t; }));
  };
  if (prior.is_hcrv) {
    log_t = prior.restarted[0] ? log(prior.first_concentration()) : prior.log_concentration[0];
    log_t = slice_step(random, log_t, 1.5 + 1 / (alpha0 + more_tables),
                       [&](double s) { return alpha0 * s - exp(s) / alpha + log_groups(s); });
    double t = exp(log_t);
    alpha =
        update_hyper(random, prior.alpha_prior, alpha, [&](double a) { return -alpha0 * log(a) - t / a; });
  } else {
    alpha = update_hyper(random, prior.alpha_prior, alpha, [&](double t) { return log_groups(log(t)); });
    log_t = log(alpha);
  }
  alpha0 = update_hyper(random, prior.alpha0_prior, alpha0, [&](double a) {
    // Under `hcrv` the density of t cancels Gamma(alpha0).
    return n_clusters * log(a) - log_gamma(a + tables) +
           (prior.is_hcrv ? a * (log_t - log(alpha)) : log_gamma(a));
  });
  for (int k : team.each(n_clusters)) prior.share[k] = task.random(1, k).gamma(franchise.cluster_tables[k]);
  team.write(prior.log_base_dust_share[0], random.log_of_gamma(alpha0));
  team.write(prior.log_concentration[0], log_t);
  team.write(prior.alpha[0], alpha);
  team.write(prior.alpha0[0], alpha0);
}
STAGE(franchise_hdp, Franchise, per_chain)
