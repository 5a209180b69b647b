// The latent class model: given the atom the columns are independent, and column p takes each of its L_p
// levels with chances ~ Dirichlet(a0). The levels of all columns are numbered in one run. The features are
// their indicators, so a cluster's statistics are its counts n_l.
#include "core/allocate.cuh"
#include "samplers/moves/split_merge.cuh"

struct Categorical {
  CONSTANT(int, n_columns);
  CONSTANT(int, n_levels);
  CONSTANT(int, n_coordinates);  // of an atom: one for each level but the last of its column
  HYPER(a0);
  INPUT(int, column_start, n_columns + 1);
  INPUT(int, row_level, n_columns, rows);  // -1 where the entry is missing
  INPUT(float, log_uniform, rows);         // minus the sum of log L_p over the row's entries
  INPUT(int, coordinate_column, n_coordinates);
  INPUT(float, coordinate_rows, n_coordinates);  // those with its level, or a later one of its column
  KEPT(float, chance, atoms, n_levels);          // for the store; the jumps leave it stale
  STATE(float, log_chance, atoms, n_levels);
  SCRATCH(float, stick, atoms, n_coordinates);
  SCRATCH(double, entry_counts, atoms, n_columns);
  SCRATCH(double, level_counts, atoms, n_columns);  // L_p, beside each of those

  DEVICE Range levels_of(int p) const { return {column_start[p], column_start[p + 1]}; }
};

struct CategoricalRows {
  const Categorical& likelihood;
  Lanes at;
  int n_rows;

  DEVICE CategoricalRows(const Chain& chain, const Categorical& likelihood, Lanes at)
      : likelihood(likelihood), at(at), n_rows(chain.n_rows) {}
  DEVICE I32 level_in(int p) const { return at.load(likelihood.row_level.row(p, n_rows)); }

  // On short scales a comparison with each level is quicker than a gather.
  DEVICE F32 log_density(int atom) const {
    Array<float> log_chance = likelihood.log_chance.row(atom, likelihood.n_levels);
    F32 total = F32{};
    for (int p = 0, level = 0; p < likelihood.n_columns; ++p) {
      I32 own = level_in(p);
      F32 term = F32{};
      for (int end = likelihood.column_start[p + 1]; level < end; ++level) {
        term = select(own == level, log_chance[level], term);
      }
      total += term;
    }
    return total;
  }
  DEVICE F32 score(int atom, int c) const {
    int p = likelihood.coordinate_column[c];
    float stick = likelihood.stick[atom * likelihood.n_coordinates + c];
    return select(level_in(p) == c + p, 1 - stick, select(level_in(p) > c + p, -stick, 0.0f));
  }
};
LIKELIHOOD(categorical, Categorical, CategoricalRows)

// Coordinate l - p is the log odds of level l of column p against the later ones. As sticks, those shares are
// independent, and Beta(a0, a0 times the number of later levels).
struct CategoricalSpace {
  static constexpr bool kBinned = false;
  Team team;
  const Categorical& part;
  float a0, log_constant;

  DEVICE CategoricalSpace(Team team, const Chain&, const Categorical& part)
      : team(team), part(part), a0(float(part.a0[0])) {
    F64 total = F64{};
    for (WideLanes at : team.wide(part.n_columns)) {
      F64 size = at.load(part.column_start.from(1)) - at.load(part.column_start);
      total += at.keep(log_gamma(size * part.a0[0]));
    }
    log_constant = float(team.sum(total) - part.n_levels * log_gamma(part.a0[0]));
  }
  DEVICE float later_shape(int c) const {
    int p = part.coordinate_column[c];
    return a0 * float(part.column_start[p + 1] - 1 - (c + p));
  }

  DEVICE Coordinate coordinate(int c) const {
    return {2, part.coordinate_rows[c], a0 + later_shape(c), false};
  }
  DEVICE Range seen_by(int) const { return {0, part.n_coordinates}; }

  DEVICE void read(Points points, int count) const {
    for (int atom : team.each(count)) {
      Array<float> log_chance = part.log_chance.row(atom, part.n_levels);
      for (int p = 0; p < part.n_columns; ++p) {
        Range levels = part.levels_of(p);
        float log_later = log_chance[levels.end - 1];
        for (int level = levels.end - 2; level >= levels.begin; --level) {
          points[level - p][atom] = log_chance[level] - log_later;
          log_later = log_add(log_later, log_chance[level]);
        }
      }
    }
  }
  DEVICE void write(Points points, int count, int first) const {
    for (Lanes at : team.lanes(count)) {
      I32 atom = first + at.index();
      for (int p = 0; p < part.n_columns; ++p) {
        Range levels = part.levels_of(p);
        F32 log_left = F32{};
        for (int level = levels.begin; level < levels.end - 1; ++level) {
          F32 odds = at.load(points[level - p]), tail = log1p(exp(-fabs(odds)));
          F32 log_stick = smaller(odds, F32{}) - tail;
          scatter(at.active(), part.stick, atom * part.n_coordinates + (level - p), exp(log_stick));
          scatter(at.active(), part.log_chance, atom * part.n_levels + level, log_left + log_stick);
          log_left -= larger(odds, F32{}) + tail;
        }
        scatter(at.active(), part.log_chance, atom * part.n_levels + (levels.end - 1), log_left);
      }
    }
  }

  DEVICE F32 log_base(Lanes at, Points points, Points gradient) const {
    F32 total = splat(log_constant);
    for (int c = 0; c < part.n_coordinates; ++c) {
      F32 odds = at.load(points[c]), tail = log1p(exp(-fabs(odds))), log_stick = smaller(odds, F32{}) - tail;
      at.store(gradient[c], a0 - (a0 + later_shape(c)) * exp(log_stick));
      total += a0 * log_stick - later_shape(c) * (larger(odds, F32{}) + tail);
    }
    return total;
  }
};
JUMPS(categorical, Categorical, CategoricalRows, CategoricalSpace)

// With the chances integrated out: from prior(a0) times, over clusters and columns, prod_l (a0)_n_l / (L
// a0)_n.
DEVICE void update_a0(Task task, const Chain& chain, const Categorical& likelihood) {
  Team team = task.team;
  int n_clusters = chain.n_clusters[0], d = likelihood.n_columns;
  for (int cell : team.each(n_clusters * d)) {
    Range levels = likelihood.levels_of(cell % d);
    Array<double> counts = chain.statistics.row(cell / d, likelihood.n_levels);
    double entries = 0;
    for (int level = levels.begin; level < levels.end; ++level) entries += counts[level];
    likelihood.entry_counts[cell] = entries, likelihood.level_counts[cell] = levels.size();
  }
  team.sync();
  Random random = task.random(1);
  double drawn = update_hyper(random, likelihood.a0_prior, likelihood.a0[0], [&](double a0) {
    F64 total = F64{};
    double of_prior = log_gamma(a0);
    for (WideLanes at : team.wide(n_clusters * likelihood.n_levels)) {
      total += at.keep(log_gamma(a0 + at.load(chain.statistics)) - of_prior);
    }
    for (WideLanes at : team.wide(n_clusters * d)) {
      total -= at.keep(log_rising(a0 * at.load(likelihood.level_counts), at.load(likelihood.entry_counts)));
    }
    return team.sum(total);
  });
  team.write(likelihood.a0[0], drawn);
}

// a0, then each column's chances ~ Dirichlet(a0 + n_l), where a fresh atom has no rows.
DEVICE void categorical_atoms(Task task, const Chain& chain, const Categorical& likelihood) {
  Team team = task.team;
  if (likelihood.a0_prior.random()) update_a0(task, chain, likelihood);
  int width = likelihood.n_levels, n_atoms = chain.n_atoms[0], d = likelihood.n_columns;
  for (int cell : team.each(n_atoms * width)) {
    double count = cell < chain.n_clusters[0] * width ? chain.statistics[cell] : 0;
    likelihood.log_chance[cell] = float(likelihood.a0[0] + count);
  }
  team.sync();
  for (Lanes at : team.lanes(n_atoms * width)) {
    at.store(likelihood.log_chance, draw_log_gamma(task.key(0), at.index(), at.load(likelihood.log_chance)));
  }
  team.sync();
  // Lanes run over the atoms, since a column has too few levels to fill them.
  for (Lanes at : team.lanes(n_atoms)) {
    auto value = [&](int level) { return at.gather(likelihood.log_chance, at.index() * width + level); };
    for (int p = 0; p < d; ++p) {
      Range levels = likelihood.levels_of(p);
      F32 top = splat(kLogZero), total = F32{};
      for (int level = levels.begin; level < levels.end; ++level) top = larger(value(level), top);
      for (int level = levels.begin; level < levels.end; ++level) total += exp(value(level) - top);
      F32 log_total = log(total);
      for (int level = levels.begin; level < levels.end; ++level) {
        scatter(at.active(), likelihood.log_chance, at.index() * width + level,
                value(level) - top - log_total);
      }
    }
  }
  team.sync();
  for (Lanes at : team.lanes(n_atoms * width))
    at.store(likelihood.chance, exp(at.load(likelihood.log_chance)));
}
STAGE(categorical_atoms, Categorical, per_chain)

// Under a fresh atom a column's levels are equally likely, whatever a0 is.
DEVICE void categorical_predict(Task task, const Chain& chain, const Categorical& likelihood) {
  for (Lanes at : task.team.lanes(chain.tile(task.index))) {
    at.store(chain.log_predictive, at.load(likelihood.log_uniform));
  }
}
STAGE(categorical_predict, Categorical, per_tile)
