// Small dense matrices, in scalar code for one index of team.each(). A symmetric matrix is d by d, and
// only its lower triangle is read.
#pragma once

#include "core/stage.cuh"

// Overwrites the lower triangle by its Cholesky factor L, with the diagonal inverted.
DEVICE_CALL void factorise(Array<double> matrix, int d) {
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j <= i; ++j) {
      double entry = matrix[i * d + j], least = 1e-15 * entry;  // for a pivot that rounding has taken
      for (int k = 0; k < j; ++k) entry -= matrix[i * d + k] * matrix[j * d + k];
      matrix[i * d + j] = j < i ? entry * matrix[j * d + j] : 1 / sqrt(entry > least ? entry : least);
    }
  }
}

// Replaces h in `vector` by a draw from exp(h'x - x'Qx / 2). Overwrites Q in `precision`.
DEVICE_CALL void draw_from_precision(Random& random, Array<double> precision, Array<double> vector, int d) {
  factorise(precision, d);
  for (int i = 0; i < d; ++i) {
    double entry = vector[i];
    for (int k = 0; k < i; ++k) entry -= precision[i * d + k] * vector[k];
    vector[i] = entry * precision[i * d + i];
  }
  for (int i = d - 1; i >= 0; --i) {
    double entry = vector[i] + random.normal();
    for (int k = i + 1; k < d; ++k) entry -= precision[k * d + i] * vector[k];
    vector[i] = entry * precision[i * d + i];
  }
}
