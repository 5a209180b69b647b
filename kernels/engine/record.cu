// Copies state into the buffers from which a segment's draws are stored.
#include "core/stage.cuh"

// Every `every`th draw, `source` goes to the next of the `slots` rows of `target`, which wrap round.
struct Copy {
  Array<int> source, target;
  int every, slots;

  DEVICE int words() const { return int(source.size); }
  DEVICE bool is_due(int draw) const { return every == 1 || draw % every == 0; }
  DEVICE Array<int> slot(int draw) const {
    return target.row((every == 1 ? draw : draw / every) % slots, int(target.size) / slots);
  }
};

struct Record {
  CONSTANT(int, first_sweep);
  CONSTANT(int, thin);
  CONSTANT(int, n_copies);
  INPUT(Copy, copies, n_copies);
};

// One lane copies an array of a few words. The tasks take a longer one in pieces, by turns.
constexpr int kFewWords = 32, kPieceWords = 4096;

DEVICE void record_draw(Task task, const Chain& chain, const Record& record) {
  Team team = task.team;
  // Observed labels are not recorded, and the cost must then not grow with the rows.
  int tasks = chain.labels_observed() ? chain.n_blocks : 1 + chain.n_rows / kPieceWords;
  if (task.index >= tasks) return;
  tasks = tasks < chain.n_tiles ? tasks : chain.n_tiles;
  int draw = (task.sweep - record.first_sweep) / record.thin, n_long = 0;
  for (int i : team.each(record.n_copies)) {
    Copy copy = record.copies[i];
    if (!copy.is_due(draw)) continue;
    if (copy.words() > kFewWords) {
      ++n_long;
    } else if (task.index == 0) {
      Array<int> slot = copy.slot(draw);
      for (int word = 0; word < copy.words(); ++word) slot[word] = copy.source[word];
    }
  }
  n_long = team.sum(n_long);
  for (int i = 0; n_long > 0; ++i) {
    Copy copy = record.copies[i];
    if (copy.words() <= kFewWords || !copy.is_due(draw)) continue;
    --n_long;
    Array<int> slot = copy.slot(draw);
    for (int first = task.index * kPieceWords; first < copy.words(); first += tasks * kPieceWords) {
      Range piece{first, copy.words() - first < kPieceWords ? copy.words() : first + kPieceWords};
      for (Lanes at : team.lanes(piece)) at.store(slot, at.load(copy.source));
    }
  }
}
STAGE(record_draw, Record, per_tile)

DEVICE void sum_log_likelihood(Task task, const Chain& chain, const Chain&) {
  task.team.write(chain.log_likelihood[0], chain.total_score(task.team) + chain.log_jacobian);
}
STAGE(sum_log_likelihood, Chain, per_chain)
