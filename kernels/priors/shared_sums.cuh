// Lets many tasks share the sums over the groups that one task's slice steps ask for.
//
// The update is rehearsed in several launches, always with the same random numbers. Each task runs all of it,
// with the sums that earlier launches found. At a sum that is not known it notes down its own part, and
// guesses that the point lies outside the slice, as all but the last mostly do; so one launch finds several.
// Then one task runs the update for good, and works out alone any sum that is still missing. A sum is known
// by its turn and its point, so a wrong guess costs time and changes no draw.
#pragma once

#include "core/stage.cuh"

// New sums in a launch. Three rejections bring a slice step to its shrinking, where one acceptance ends it.
constexpr int kGuesses = 4;

struct Portion {
  int index = 0, count = 1;

  // In whole warps, which are also whole vectors. Any empty portions lie evenly among the others.
  DEVICE Range of(Range all) const {
    if (count == 1) return all;
    int64 warps = (all.size() + 31) / 32;
    int end = all.begin + 32 * int(warps * (index + 1) / count);
    return {all.begin + 32 * int(warps * index / count), end < all.end ? end : all.end};
  }
};

// A guess is in `first`, so a log density must have that as a term.
struct TwoSums {
  double first, second = 0;
};

// What the rehearsals leave behind.
struct SumNotes {
  int n_parts = 0, most = 0;
  Array<int> n_known = {};    // for each part
  Array<double> points = {};  // [turn, part]
  Array<double> sums = {};    // [turn, 2, part]
};

struct SharedSums {
  Team team;
  SumNotes notes = {};
  bool is_rehearsal = false;
  int part = 0;
  int n_known = notes.n_parts ? notes.n_known[part] : 0;
  int turn = 0, n_guesses = 0;

  // From then on the update's values mean nothing: return before the next draw.
  DEVICE bool has_guessed() const { return n_guesses > 0; }

  // The sum over all parts of terms(part), which gives TwoSums. The turn and `point` must determine it.
  template <class Terms>
  DEVICE TwoSums at(double point, Terms terms) {
    // The same formula may round differently in another stage.
    if (turn < n_known && fabs(notes.points[turn * notes.n_parts + part] - point) <= 1e-13 * fabs(point)) {
      int row = 2 * turn++;
      return {joined(row), joined(row + 1)};
    }
    n_known = 0;
    if (is_rehearsal && (++n_guesses > kGuesses || turn == notes.most)) return {1e300};
    TwoSums found = terms(is_rehearsal ? Portion{part, notes.n_parts} : Portion{});
    if (!is_rehearsal) return found;
    team.write(notes.points[turn * notes.n_parts + part], point);
    team.write(notes.sums[2 * turn * notes.n_parts + part], found.first);
    team.write(notes.sums[(2 * turn + 1) * notes.n_parts + part], found.second);
    team.write(notes.n_known[part], ++turn);
    return {-1e300};
  }

  // The sum of term(at) over a part of `count` indices.
  template <class Term>
  DEVICE double total(Portion part, int count, Term term) const {
    F64 sum = F64{};
    for (WideLanes at : team.wide(part.of({0, count}))) sum += at.keep(term(at));
    return team.sum(sum);
  }

 private:
  DEVICE double joined(int row) const {
    return total({}, notes.n_parts,
                 [&](WideLanes at) { return at.load(notes.sums.row(row, notes.n_parts)); });
  }
};
