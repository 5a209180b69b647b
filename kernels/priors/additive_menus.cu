// The additive prior with many groups. A group's menu has the shared atoms, and then its own.
#include "core/menus.cuh"
#include "priors/additive.cuh"

// Atom k has the weight e^log_jumps[k] in the group that owns it. A shared one has that times the group's
// e^log_shared_factor. These are stored in place of `log_weights`.
struct Menus {
  LINK(Additive, prior);
  KEPT(int, owner, atoms);
  KEPT(float, log_jumps, atoms);
  KEPT(float, log_shared_factor, groups);
  SCRATCH(int, slot, atoms);
  SCRATCH(float, log_total, groups);
};

// Gives each atom its slot, and each group its menu's length and the sum of its own jumps.
DEVICE bool lay_out_menus(Team team, const Chain& chain, const Menus& menus) {
  const Additive& prior = *menus.prior;
  int n_atoms = chain.n_atoms[0];
  int n_shared = team.compact(
      {0, n_atoms}, [&](int atom) { return chain.owner[atom] == kShared; },
      [&](int atom, int rank) { menus.slot[atom] = rank; });
  for (Lanes at : team.lanes(chain.n_groups))
    at.store(chain.menu_length, n_shared), at.store(prior.own_jumps, 0.0f);
  team.sync();
  int longest = n_shared;
  for (int atom = 0; atom < n_atoms; ++atom) {
    int owner = chain.owner[atom];
    if (owner == kShared) continue;
    int slot = chain.menu_length[owner];
    team.write(menus.slot[atom], slot);
    team.write(chain.menu_length[owner], slot + 1);
    team.write(prior.own_jumps[owner], prior.own_jumps[owner] + exp(prior.log_jumps[atom]));
    longest = slot < longest ? longest : slot + 1;
  }
  return chain.has_slots(team, longest);
}

// It stands in for additive_weights and additive_dust.
DEVICE void additive_menus(Task task, const Chain& chain, const Menus& menus) {
  Team team = task.team;
  const Additive& prior = *menus.prior;
  if (!lay_out_menus(team, chain, menus)) return;
  int n_atoms = chain.n_atoms[0], d = chain.n_groups;
  F32 largest = F32{};
  for (Lanes at : team.lanes(d)) {
    F32 log_total = prior.weigh_dust(chain, at), log_dust = at.load(chain.log_dust) - log_total;
    at.store(menus.log_total, log_total);
    at.store(menus.log_shared_factor, at.load(prior.log_shared_factor) - log_total);
    at.store(chain.log_dust, log_dust);
    largest = larger(at.keep(exp(log_dust)), largest);
  }
  team.write(prior.dust_share[0], team.max(largest));
  for (int atom : team.each(n_atoms)) {
    int owner = menus.owner[atom] = chain.owner[atom], slot = menus.slot[atom];
    menus.log_jumps[atom] = prior.log_jumps[atom] - (owner == kShared ? 0 : menus.log_total[owner]);
    if (owner == kShared) continue;
    chain.menu.row(slot, d)[owner] = atom, chain.log_weights_of(slot)[owner] = menus.log_jumps[atom];
  }
  for (int atom = 0; atom < n_atoms; ++atom) {
    for (Lanes at : team.lanes(chain.owner[atom] == kShared ? d : 0)) {
      at.store(chain.menu.row(menus.slot[atom], d), atom);
      at.store(chain.log_weights_of(menus.slot[atom]),
               prior.log_jumps[atom] + at.load(menus.log_shared_factor));
    }
  }
}
STAGE(additive_menus, Menus, per_chain)
