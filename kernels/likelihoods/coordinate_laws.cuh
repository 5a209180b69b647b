// Hyperpriors that differ by column or covariate, because each is standardised by itself.
#pragma once

#include "core/stage.cuh"

// `laws` has a row of five numbers for each coordinate: the fields of its Hyperprior.
DEVICE Hyperprior law_of(Array<double> laws, int coordinate) {
  Array<double> row = laws.row(coordinate, 5);
  return {row[0], row[1], row[2], row[3], int(row[4])};
}
