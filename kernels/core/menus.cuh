// Where each group owns atoms, a weight for every atom and group would grow with the square of the groups.
// A prior may instead give each group a *menu* of the atoms open to it. `log_weights` is then by slot of the
// menu, and a group's weights and dust sum to one.
#pragma once

#include "core/pieces.cuh"

// The atoms among which one group chooses: all of them, if the chain uses no menus.
struct Menu {
  const Chain& chain;
  int group, length;
  bool is_listed;

  DEVICE Menu(const Chain& chain, int group) : chain(chain), group(group), is_listed(chain.uses_menus()) {
    length = is_listed ? chain.menu_length[group] : chain.n_atoms[0];
  }
  DEVICE int atom(int slot) const { return is_listed ? chain.menu.row(slot, chain.n_groups)[group] : slot; }
  DEVICE float log_weight(int slot) const { return chain.log_weights_of(slot)[group]; }
};
