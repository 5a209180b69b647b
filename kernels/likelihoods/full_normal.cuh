// The arrays of the likelihood full_normal, and a row's density with its missing entries integrated out.
#pragma once

#include "core/stage.cuh"

constexpr int kMostColumns = 24;  // as in full_normal.py

// An atom's whitener W is lower triangular, and W'W is the inverse of its covariance.
struct FullNormal {
  CONSTANT(int, n_columns);
  CONSTANT(int, n_coordinates);  // of an atom
  CONSTANT(int, has_gaps);
  HYPER(m0, n_columns);
  HYPER(k0);
  HYPER(df);
  HYPER(scale, n_columns);
  INPUT(double, m0_laws, n_columns, 5);
  INPUT(double, scale_laws, n_columns, 5);
  INPUT(float, y, n_columns, rows);
  INPUT(int, gaps, rows);  // bit p is set if the row lacks column p
  KEPT(float, mean, atoms, n_columns);
  KEPT(double, covariance, atoms, n_columns, n_columns);  // for the store; the jumps leave it stale
  STATE(float, whitener, atoms, n_columns, n_columns);
  STATE(float, log_peak, atoms);
  SCRATCH(double, factors, atoms, 2, n_columns, n_columns);
  SCRATCH(float, completed, rows* has_gaps, n_columns);
  // What the drawn entries of column p add to a cluster's sums: of y_p y_q for each q, then of y_p.
  SCRATCH(double, gap_sums, tiles* has_gaps, atoms, n_columns, n_columns + 1);

  DEVICE Array<float> whitener_of(int atom) const { return whitener.row(atom, n_columns * n_columns); }
};

// The place of entry (i, j) of a lower triangle, row by row.
DEVICE constexpr int triangle(int i, int j = 0) { return i * (i + 1) / 2 + j; }

// z = W (y - mean), in lanes or for one row. shift(p) gives y_p - mean_p.
template <class V, class Shift>
DEVICE void whiten(Array<float> w, int d, Shift shift, V* z) {
  for (int i = 0; i < d; ++i) z[i] = shift(i);
  for (int i = d - 1; i >= 0; --i) {
    V entry = w[i * d + i] * z[i];
    for (int j = 0; j < i; ++j) entry += w[i * d + j] * z[j];
    z[i] = entry;
  }
}

// x = W^-1 z, where z is zero before `first`.
template <class V>
DEVICE void unwhiten(Array<float> w, int d, int first, const V* z, V* x) {
  for (int i = first; i < d; ++i) {
    V entry = z[i];
    for (int j = first; j < i; ++j) entry -= w[i * d + j] * x[j];
    x[i] = entry * (1 / w[i * d + i]);
  }
}

// A missing entry y_p moves z along column p of W. So given the other entries, z is standard normal in the
// span of those columns, and fixed across it. Gram-Schmidt finds both parts for any mix of patterns in the
// lanes, and loses half the digits that a factorisation of each pattern's covariance would.
template <class V>
struct GapSpan {
  int d, columns = 0;  // bit p is set if some lane lacks column p
  V log_volume{};      // what the integral over the missing entries adds to the log density
  V storage[triangle(kMostColumns)];

  DEVICE bool has(int p) const { return columns >> p & 1; }
  // A unit vector, or zero in a lane that has the column. Its entries before p are zero, and not held.
  DEVICE V* direction(int p) { return storage + p * d - triangle(p); }

  DEVICE void remove(int p, V* x) {
    V *unit = direction(p), along{};
    for (int i = p; i < d; ++i) along += unit[i] * x[i];
    for (int i = p; i < d; ++i) x[i] -= along * unit[i];
  }

  // Leaves in z its mean given the entries that are there.
  template <class Bits>
  DEVICE_CALL GapSpan(Array<float> w, int d, Bits gaps, V* z) : d(d) {
    for (int p = d - 1; p >= 0; --p) {
      auto lacks = (gaps >> p & 1) != 0;
      if (!any_lane(lacks)) continue;
      V *unit = direction(p), length{};
      for (int i = p; i < d; ++i) unit[i] = select(lacks, w[i * d + p], 0.0f);
      for (int q = p + 1; q < d; ++q) {
        if (has(q)) remove(q, unit);
      }
      for (int i = p; i < d; ++i) length += unit[i] * unit[i];
      V shrink = 1.0f / sqrt(select(length > 1e-36f, length, 1e-36f));
      for (int i = p; i < d; ++i) unit[i] *= shrink;
      log_volume += select(lacks, log(shrink) + float(0.5 * kLogTwoPi), 0.0f);
      columns |= 1 << p;
      remove(p, z);
    }
  }
};
