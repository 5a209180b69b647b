// Copies state into the buffers from which a segment's draws are stored.
#include "core/stage.cuh"

// Every `every`th draw, `source` goes to the next of the `slots` rows of `target`, which wrap round.
struct Copy {
  Array<int> source, target;
  int every, slots;
};

struct Record {
  CONSTANT(int, first_sweep);
  CONSTANT(int, thin);
  CONSTANT(int, n_copies);
  INPUT(Copy, copies, n_copies);
};

DEVICE void record_draw(Task task, const Chain& chain, const Record& record) {
  // Observed labels are not recorded, and the cost must then not grow with the rows.
  int tasks = chain.labels_observed() && chain.n_blocks < chain.n_tiles ? chain.n_blocks : chain.n_tiles;
  if (task.index >= tasks) return;
  int draw = (task.sweep - record.first_sweep) / record.thin;
  for (int i = 0; i < record.n_copies; ++i) {
    const Copy& copy = record.copies[i];
    if (draw % copy.every) continue;
    int words = int(copy.source.size), share = (words + tasks - 1) / tasks;
    Range part{share * task.index, share * (task.index + 1) < words ? share * (task.index + 1) : words};
    Array<int> slot = copy.target.row(draw / copy.every % copy.slots, copy.target.size / copy.slots);
    for (Lanes at : task.team.lanes(part)) at.store(slot, at.load(copy.source));
  }
}
STAGE(record_draw, Record, per_tile)

DEVICE void sum_log_likelihood(Task task, const Chain& chain, const Chain&) {
  task.team.write(chain.log_likelihood[0], chain.total_score(task.team) + chain.log_jacobian);
}
STAGE(sum_log_likelihood, Chain, per_chain)
