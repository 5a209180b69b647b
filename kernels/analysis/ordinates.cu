// For each point, three reductions over the kept states of l = log p(point | state): the log of the mean of
// e^l (the predictive density), the log of its harmonic mean (the CPO), and the variance of l (for WAIC).
#include "core/stage.cuh"

// Any likelihood: Python supplies l.
struct Ordinates {
  CONSTANT(int, n_states);
  CONSTANT(int, n_points);
  INPUT(float, log_mixture, n_states, n_points);
  STATE(float, reduced, 3, n_points);
};

// Normal atoms: l is made here and never stored. The points are sorted by group, and skip none.
struct NormalOrdinates {
  CONSTANT(int, n_states);
  CONSTANT(int, n_points);
  CONSTANT(int, n_atoms);  // of all states
  CONSTANT(int, n_groups);
  CONSTANT(int, n_coordinates);  // of an atom: one, or one for each group
  CONSTANT(int, has_dust);
  INPUT(float, y, n_points);
  INPUT(int, point_group, n_points);
  INPUT(int, atom_start, n_states + 1);
  INPUT(float, mean, n_atoms, n_coordinates);
  INPUT(float, half_precision, n_atoms, n_coordinates);
  INPUT(float, log_height, n_atoms, n_groups);  // of the weight times the atom's peak
  INPUT(float, log_dust_term, n_states* has_dust, n_points);
  STATE(float, reduced, 3, n_points);
};

// log sum e^x, in one pass with one exponential for each term.
struct RunningLogSum {
  F32 top = splat(kLogZero), total = F32{};

  DEVICE void add(F32 x) {
    F32 ratio = fast_exp(-fabs(x - top));
    total = select(x > top, total * ratio + 1.0f, total + ratio);
    top = larger(x, top);
  }
  DEVICE F32 value() const { return top + log(total); }
};

DEVICE Range points_of_task(Task task, const Chain& chain, int n_points) {
  int share = (n_points + 32 * chain.n_tiles - 1) / (32 * chain.n_tiles) * 32, end = share * (task.index + 1);
  return {share * task.index, end < n_points ? end : n_points};
}

template <class Part, class LogMixture>
DEVICE void reduce_states(const Part& part, Lanes at, LogMixture log_mixture) {
  RunningLogSum direct, inverse;
  F32 mean = F32{}, squares = F32{};
  for (int state = 0; state < part.n_states; ++state) {
    F32 l = larger(log_mixture(state), splat(kLogZero)), step = l - mean;
    direct.add(l), inverse.add(-l);
    mean += step * (1.0f / float(state + 1));
    squares += step * (l - mean);
  }
  float log_states = float(log(double(part.n_states)));
  at.store(part.reduced.row(0, part.n_points), direct.value() - log_states);
  at.store(part.reduced.row(1, part.n_points), log_states - inverse.value());
  at.store(part.reduced.row(2, part.n_points), squares / float(part.n_states > 1 ? part.n_states - 1 : 1));
}

DEVICE void reduce_ordinates(Task task, const Chain& chain, const Ordinates& part) {
  for (Lanes at : task.team.lanes(points_of_task(task, chain, part.n_points))) {
    reduce_states(part, at, [&](int state) { return at.load(part.log_mixture.row(state, part.n_points)); });
  }
}
STAGE(reduce_ordinates, Ordinates, per_tile)

DEVICE void reduce_normal_ordinates(Task task, const Chain& chain, const NormalOrdinates& part) {
  for (Lanes at : task.team.lanes(points_of_task(task, chain, part.n_points))) {
    F32 y = at.load(part.y);
    SortedIndex group(at, part.point_group);
    auto own = [&](Array<float> values, int atom) {
      return part.n_coordinates == 1 ? splat(values[atom]) : group.lookup(values.row(atom, part.n_groups));
    };
    reduce_states(part, at, [&](int state) {
      RunningLogSum mixture;
      if (part.has_dust) mixture.add(at.load(part.log_dust_term.row(state, part.n_points)));
      for (int atom = part.atom_start[state]; atom < part.atom_start[state + 1]; ++atom) {
        F32 log_height = group.lookup(part.log_height.row(atom, part.n_groups));
        F32 term = log_height - own(part.half_precision, atom) * square(y - own(part.mean, atom));
        mixture.add(larger(term, splat(kLogZero)));
      }
      return mixture.value();
    });
  }
}
STAGE(reduce_normal_ordinates, NormalOrdinates, per_tile)
