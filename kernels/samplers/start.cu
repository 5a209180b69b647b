// Where a chain starts.
#include "samplers/start.cuh"

DEVICE void start_labels(Task task, const Chain& chain, const Chain&) {
  label_by_nearest(task, chain, chain.n_first_centres);
}
STAGE(start_labels, Chain, per_tile)

DEVICE void note_start(Task task, const Chain& chain, const Chain&) {
  task.team.write(chain.start_clusters[0], chain.n_clusters[0]);
}
STAGE(note_start, Chain, per_chain)
