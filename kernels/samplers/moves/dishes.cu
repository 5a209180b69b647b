// Moves a whole table of each group to another atom, between the allocation and the tally.
//
// With the groups' weights integrated out, the rows that a group has in a cluster sit at the tables of a
// restaurant, and each table chooses its atom, its dish, independently. Small groups hold few tables, and row
// by row they take many sweeps to leave a cluster. Here the table of one random row is drawn, and then its
// dish from its full conditional. The other tables stay summed out.
//
// Only atoms above a size that does not depend on the labels take part, since those below it may lie in the
// dust when they are empty.
#include "likelihoods/normal.cuh"
#include "priors/corm/corm.cuh"
#include "priors/hdp.cuh"
#include "priors/hngg.cuh"

struct Dishes {
  LINK(void, prior);
  LINK(Normal, likelihood);
  CONSTANT(int, rounds);
  SCRATCH(float, seated, rows);  // a uniform variate, then one if the row is at the table and zero if not
  SCRATCH(float, table_size, groups);
  SCRATCH(float, table_mean, groups);
  SCRATCH(float, table_scatter, groups);  // the mean square about the mean
  SCRATCH(float, dish, groups);
  SCRATCH(float, dish_logits, blocks, atoms, 32);
  SCRATCH(int, on_offer, blocks, atoms);
};

namespace {

// In a Chinese restaurant, each other row is at a given row's table with one chance, which is Beta(1, mass).
struct DirichletTable {
  float chance;
  DEVICE DirichletTable(Random& random, float mass) : chance(1 - exp(log(float(random.uniform())) / mass)) {}
  DEVICE bool joins(bool in_cluster, float uniform) const { return in_cluster & (uniform < chance); }
};

// Follows the first table through the runs of rows that join old tables (hngg_tables.cuh).
struct FirstTable {
  Runs runs;
  int run, end;
  float sigma;
  int seated = 1, size = 1;

  DEVICE bool joins(bool in_cluster, float uniform) {
    if (!in_cluster) return false;
    if (run < end && seated == runs.end[run]) ++run;
    bool joined = run < end && seated >= runs.begin[run] &&
                  uniform * (float(seated) - sigma * float(runs.tables[run])) < float(size) - sigma;
    ++seated, size += joined;
    return joined;
  }
};

// Each menu gives the atoms on offer, a table, and the log prior weight of a dish for tables of given sizes.
struct HdpMenu {
  const Chain& chain;
  const Hdp& prior;
  float least = float(log(0.003 / chain.n_groups));  // the whole dust is smaller

  DEVICE bool offers(int atom) const { return chain.log_base_weights[atom] > least; }
  DEVICE DirichletTable table(Random& random, int, int atom) const {
    float log_mass = float(prior.log_concentration[0]) + chain.log_base_weights[atom];
    return {random, exp(clamp_to(log_mass, -60.0f, 60.0f))};
  }
  DEVICE F32 log_weight(int atom, Lanes, F32) const { return splat(chain.log_base_weights[atom]); }
};

struct HnggMenu {
  const Chain& chain;
  const Hngg& prior;
  float least = float(log(0.03 / chain.n_groups));  // three times the most that the base leaves in its dust

  DEVICE bool offers(int atom) const { return chain.log_base_weights[atom] > least; }
  DEVICE FirstTable table(Random& random, int group, int atom) const {
    Range rows = chain.group(group);
    int n = 0, end = rows.begin;
    for (int row = rows.begin; row < rows.end; ++row) n += chain.labels[row] == atom;
    Ngg ngg = prior.group_ngg();
    Runs runs = runs_in(chain, prior.group_runs);
    double mean = exp(ngg.log_mass(prior.tilt[group]) + chain.log_base_weights[atom]);
    if (n > 1) draw_tables(random, n, mean, ngg.sigma, runs, end);
    return {runs, rows.begin, end, float(ngg.sigma)};
  }
  DEVICE F32 log_weight(int atom, Lanes, F32) const { return splat(chain.log_base_weights[atom]); }
};

// (phi)_n p^n makes a restaurant of mass phi, in which a table of e rows has the further factor p^e.
struct CormMenu {
  const Chain& chain;
  const Corm& prior;

  DEVICE bool offers(int atom) const { return prior.position[atom] > prior.edge[0]; }
  DEVICE DirichletTable table(Random& random, int, int) const { return {random, float(prior.phi[0])}; }
  DEVICE F32 log_weight(int atom, Lanes at, F32 size) const {
    return -size * softplus(-(at.load(prior.log_u) + chain.log_base_weights[atom]));
  }
};

// A group whose chosen row is at no atom on offer gets an empty table.
template <class Menu>
DEVICE void seat_table(Random random, const Chain& chain, const Dishes& dishes, const Menu& menu, int group) {
  Range rows = chain.group(group);
  Array<float> y = dishes.likelihood->y;
  int first = rows.begin + random.below(rows.size()), atom = chain.labels[first];
  float size = 0, sum = 0, squares = 0, origin = y[first];
  if (atom != kDust && menu.offers(atom)) {
    auto table = menu.table(random, group, atom);
    for (int row = rows.begin; row < rows.end; ++row) {
      bool joins = table.joins((chain.labels[row] == atom) & (row != first), dishes.seated[row]);
      float member = float(int(joins | (row == first))), offset = member * (y[row] - origin);
      dishes.seated[row] = member, size += member, sum += offset, squares += offset * offset;
    }
  } else {
    for (int row = rows.begin; row < rows.end; ++row) dishes.seated[row] = 0;
  }
  float share = size > 0 ? 1 / size : 0;
  dishes.table_size[group] = size, dishes.table_mean[group] = origin + sum * share;
  dishes.table_scatter[group] = fabs(squares * share - square(sum * share));
}

template <class Menu>
DEVICE void choose_dishes(Task task, Key key, const Chain& chain, const Dishes& dishes, const Menu& menu,
                          Array<int> on_offer, int n_offered) {
  Team team = task.team;
  const Normal& atoms = *dishes.likelihood;
  Array<float> logits = dishes.dish_logits.row(task.index, int64(chain.capacity) * 32);
  for (Lanes at : team.lanes(chain.block(task.index))) {
    F32 size = at.load(dishes.table_size), mean = at.load(dishes.table_mean);
    F32 scatter = at.load(dishes.table_scatter), top = splat(-3e38f), total = F32{};
    for (int i = 0; i < n_offered; ++i) {
      int atom = on_offer[i];
      F32 fit =
          atoms.log_peak[atom] - atoms.half_precision[atom] * (scatter + square(mean - atoms.mean[atom]));
      F32 logit = menu.log_weight(atom, at, size) + size * larger(fit, splat(kLogZero));
      team.remember(logits, i, logit);
      top = larger(logit, top);
    }
    for (int i = 0; i < n_offered; ++i) team.remember(logits, i, total += exp(team.recall(logits, i) - top));
    F32 target = total * draw_uniform(key, at.index()), dish = splat(float(on_offer[0]));
    for (int i = 1; i < n_offered; ++i)
      dish = select(team.recall(logits, i - 1) < target, float(on_offer[i]), dish);
    at.store(dishes.dish, dish);
  }
}

template <class Menu>
DEVICE void move_tables(Task task, const Chain& chain, const Dishes& dishes, const Menu& menu) {
  Team team = task.team;
  Range groups = chain.block(task.index),
        rows{chain.group_start[groups.begin], chain.group_start[groups.end]};
  Array<int> on_offer = dishes.on_offer.row(task.index, chain.capacity);
  int n_offered = team.compact(
      {0, chain.n_atoms[0]}, [&](int atom) { return menu.offers(atom); },
      [&](int atom, int rank) { on_offer[rank] = atom; });
  for (int round = 0; n_offered > 1 && round < dishes.rounds; ++round) {
    for (Lanes at : team.lanes(rows)) at.store(dishes.seated, draw_uniform(task.key(3 * round), at.index()));
    team.sync();
    for (int group : team.each(groups))
      seat_table(task.random(3 * round + 1, group), chain, dishes, menu, group);
    team.sync();
    choose_dishes(task, task.key(3 * round + 2), chain, dishes, menu, on_offer, n_offered);
    team.sync();
    for (Lanes at : team.lanes(rows)) {
      I32 dish = to_int(SortedIndex(at, chain.row_group).lookup(dishes.dish));
      at.store(chain.labels, select(at.load(dishes.seated) > 0.0f, dish, at.load(chain.labels)));
    }
  }
}

}  // namespace

DEVICE void hdp_dishes(Task task, const Chain& chain, const Dishes& dishes) {
  move_tables(task, chain, dishes, HdpMenu{chain, *static_cast<const Hdp*>(dishes.prior)});
}
STAGE(hdp_dishes, Dishes, per_block)

DEVICE void hngg_dishes(Task task, const Chain& chain, const Dishes& dishes) {
  move_tables(task, chain, dishes, HnggMenu{chain, *static_cast<const Hngg*>(dishes.prior)});
}
STAGE(hngg_dishes, Dishes, per_block)

DEVICE void corm_dishes(Task task, const Chain& chain, const Dishes& dishes) {
  move_tables(task, chain, dishes, CormMenu{chain, *static_cast<const Corm*>(dishes.prior)});
}
STAGE(corm_dishes, Dishes, per_block)
