// Atoms whose d standardised coordinates are z ~ N(0, R), for any struct with the arrays that `Correlated`
// takes. `rho` is the upper triangle of R, row by row. A priori its entries are independent, but for
// the condition that R be positive definite.
#pragma once

#include "likelihoods/cholesky.cuh"

// What a cluster's rows say of one coordinate: the likelihood is exp(linear z - precision z^2 / 2).
struct Evidence {
  double linear, precision;
};

DEVICE double correlation_of(Array<double> rho, int d, int i, int j) {
  int first = i < j ? i : j, second = i + j - first;
  return i == j ? 1.0 : rho[first * (2 * d - first - 3) / 2 + second - 1];
}

struct Correlated {
  Team team;
  int d, n_clusters;
  Hyperprior law;
  Array<double> rho, deviations, factors;
  Array<double> inverse, scatter, left, right;  // W = R^-1, S = sum_k z_k z_k', and two vectors
  double log_determinant = 0;                   // of R, as it was when this was made

  template <class Part>
  DEVICE Correlated(Team team, const Chain& chain, const Part& part, int d)
      : team(team),
        d(d),
        n_clusters(chain.n_clusters[0]),
        law(part.rho_prior),
        rho(part.rho),
        deviations(part.deviations),
        factors(part.factors),
        inverse(part.matrices),
        scatter(part.matrices.from(d * d)),
        left(part.matrices.from(2 * d * d)),
        right(part.matrices.from(2 * d * d + d)) {
    invert();
  }

  DEVICE Array<double> z(int atom) const { return deviations.row(atom, d); }

  // One atom's z given evidence(j) on each coordinate, in scalar code.
  template <class Weigh>
  DEVICE void draw(Random& random, int atom, Weigh evidence) const {
    Array<double> precision = factors.row(atom, d * d);
    for (int i = 0; i < d; ++i) {
      for (int j = 0; j <= i; ++j) precision[i * d + j] = inverse[i * d + j];
      Evidence found = evidence(i);
      precision[i * d + i] += found.precision;
      z(atom)[i] = found.linear;
    }
    draw_from_precision(random, precision, z(atom), d);
  }

  // The sum over clusters of first' W second, where first(k, i) is taken as zero outside `coordinates`.
  template <class First, class Second>
  DEVICE double product(Range coordinates, First first, Second second) const {
    double total = 0;
    for (int k : team.each(n_clusters)) {
      for (int i = coordinates.begin; i < coordinates.end; ++i) {
        double row = 0;
        for (int j = 0; j < d; ++j) row += inverse[i * d + j] * second(k, j);
        total += first(k, i) * row;
      }
    }
    return team.sum(total);
  }

  // Sets z_ki = change(k, i) for the clusters' `coordinates`.
  template <class Change>
  DEVICE void rewrite(Range coordinates, Change change) const {
    team.sync();
    for (int k : team.each(n_clusters)) {
      for (int i = coordinates.begin; i < coordinates.end; ++i) z(k)[i] = change(k, i);
    }
    team.sync();
  }

  // The prior mean m0 of `coordinates` given the clusters' means, where z_ki = (mean - m0) gain(k, i).
  template <class Gain>
  DEVICE void update_centre(Random& random, const Hyperprior& prior, double& m0, Range coordinates,
                            Gain gain) const {
    if (!prior.random()) return;
    auto inside = [&](int k, int j) {
      return j >= coordinates.begin && j < coordinates.end ? gain(k, j) : 0.0;
    };
    double old = m0, precision = product(coordinates, gain, inside);
    double linear = product(coordinates, gain, [&](int k, int j) { return z(k)[j]; }) + precision * old;
    double drawn = update_normal_form(random, prior, old, linear, precision);
    rewrite(coordinates, [&](int k, int i) { return z(k)[i] - (drawn - old) * gain(k, i); });
    team.write(m0, drawn);
  }

  // The prior sd s0 of `coordinates` given the clusters' means, where z_ki = (mean - m0) / s0.
  DEVICE void update_spread(Random& random, const Hyperprior& prior, double& s0, Range coordinates) const {
    if (!prior.random()) return;
    auto whole = [&](int k, int j) { return z(k)[j]; };
    auto inside = [&](int k, int j) { return j >= coordinates.begin && j < coordinates.end ? z(k)[j] : 0.0; };
    double old = s0, count = double(n_clusters) * coordinates.size();
    double within = product(coordinates, whole, inside), across = product(coordinates, whole, whole) - within;
    double drawn = update_hyper(random, prior, old, [&](double s) {
      return -count * log(s) - old / s * (0.5 * within * old / s + across);
    });
    rewrite(coordinates, [&](int k, int i) { return z(k)[i] * old / drawn; });
    team.write(s0, drawn);
  }

  // Each entry of R in turn, from prior(rho) |R|^(-K/2) exp(-tr(W S) / 2).
  DEVICE void update_correlations(Random& random) const {
    if (!law.random()) return;
    for (int cell : team.each(d * d)) {
      double sum = 0;
      for (int k = 0, i = cell / d, j = cell % d; k < n_clusters; ++k) sum += z(k)[i] * z(k)[j];
      scatter[cell] = sum;
    }
    team.sync();
    for (int i = 0, pair = 0; i < d; ++i) {
      for (int j = i + 1; j < d; ++j) update_entry(random, i, j, rho[pair++]);
    }
  }

 private:
  // Gauss-Jordan elimination, which needs no pivoting for a positive definite matrix.
  DEVICE void invert() {
    for (int cell : team.each(d * d)) inverse[cell] = correlation_of(rho, d, cell / d, cell % d);
    team.sync();
    for (int p = 0; p < d; ++p) {
      double pivot = inverse[p * d + p] > 1e-15 ? inverse[p * d + p] : 1e-15;
      log_determinant += log(pivot);
      for (int i : team.each(d)) {
        left[i] = inverse[i * d + p];
        right[i] = (i == p ? 1 : inverse[p * d + i]) / pivot;
      }
      team.sync();
      for (int i = 0; i < d; ++i) {
        for (int j : team.each(d)) {
          inverse[i * d + j] = i == p ? right[j] : (j == p ? 0 : inverse[i * d + j]) - left[i] * right[j];
        }
      }
      team.sync();
    }
  }

  // A step t in R_ij changes R by a matrix of rank two, so its density takes six numbers: those of W and
  // of T = W S W in rows i and j.
  DEVICE void update_entry(Random& random, int i, int j, double& entry) const {
    Array<double> row_i = inverse.row(i, d), row_j = inverse.row(j, d);
    F64 sum_ii = F64{}, sum_ij = F64{}, sum_jj = F64{};
    for (WideLanes at : team.wide(d)) {
      F64 with_i = F64{}, with_j = F64{}, w_i = at.load(row_i), w_j = at.load(row_j);
      for (int k = 0; k < d; ++k) {
        F64 s = at.load(scatter.row(k, d));
        with_i += row_i[k] * s, with_j += row_j[k] * s;
      }
      sum_ii += w_i * with_i, sum_ij += w_i * with_j, sum_jj += w_j * with_j;
      at.store(left, w_i), at.store(right, w_j);
    }
    double w_ii = row_i[i], w_ij = row_i[j], w_jj = row_j[j], root = sqrt(w_ii * w_jj), old = entry;
    double t_ij = team.sum(sum_ij), t_cross = w_jj * team.sum(sum_ii) + w_ii * team.sum(sum_jj);
    auto determinant_ratio = [&](double t) { return (1 + t * (w_ij + root)) * (1 + t * (w_ij - root)); };
    Hyperprior definite = law;
    definite.low = clamp_to(old - 1 / (root + w_ij), law.low, law.high);
    definite.high = clamp_to(old + 1 / (root - w_ij), law.low, law.high);
    if (!definite.allows(old)) return team.sync();
    double drawn = update_hyper(random, definite, old, [&](double value) -> double {
      double t = value - old, ratio = determinant_ratio(t);
      if (!(ratio > 1e-10 * root)) return -1e300;  // so near to singular that W would be noise
      return -0.5 * n_clusters * log(ratio) + t * ((1 + t * w_ij) * t_ij - 0.5 * t * t_cross) / ratio;
    });
    team.write(entry, drawn);
    double t = drawn - old, step = t / determinant_ratio(t), mixed = 1 + t * w_ij;
    for (int k = 0; k < d; ++k) {
      double with_i = step * (mixed * right[k] - t * w_jj * left[k]);
      double with_j = step * (mixed * left[k] - t * w_ii * right[k]);
      for (WideLanes at : team.wide(d)) {
        Array<double> row = inverse.row(k, d);
        at.store(row, at.load(row) - with_i * at.load(left) - with_j * at.load(right));
      }
    }
    team.sync();
  }
};
