// The values are the labels: atom k is the kth distinct value, in every sweep.
#include "core/stage.cuh"

struct Observed {
  CONSTANT(int, n_values);
  INPUT(int, value_index, rows);
};

DEVICE void observed_labels(Task task, const Chain& chain, const Observed& likelihood) {
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    at.store(chain.labels, at.load(likelihood.value_index));
  }
}
STAGE(observed_labels, Observed, per_tile)

DEVICE void observed_count(Task task, const Chain& chain, const Observed& likelihood) {
  if (chain.has_room(task.team, likelihood.n_values)) task.team.write(chain.n_atoms[0], likelihood.n_values);
}
STAGE(observed_count, Observed, per_chain)

// From now on each cluster is the atom that it was.
DEVICE void observed_atoms(Task task, const Chain& chain, const Observed& likelihood) {
  for (Lanes at : task.team.lanes(likelihood.n_values)) at.store(chain.origin, at.index());
}
STAGE(observed_atoms, Observed, per_chain)
