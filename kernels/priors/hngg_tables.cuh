// The number of tables h among the n rows of a group that share a cluster, from S(n, h) mean^h, where
// S(n + 1, h) = (n - sigma h) S(n, h) + S(n, h - 1).
//
// A table of S costs n h, and changes with sigma. Instead the rows are seated by a Pitman-Yor restaurant:
// with i rows at h tables, the next joins one with weight i - sigma h and opens one with weight
// r_h = r_1 + sigma (h - 1). That has the same S, and r_1 ... r_(h-1) in place of mean^h, so a rejection step
// makes it exact. The restaurant skips from one new table to the next, so a try costs h and not n.
#pragma once

#include "core/stage.cuh"

// Runs of rows that joined a table: from `begin` rows seated until `end`, at `tables` tables. The chance of
// a seating depends on sigma through the product of Gamma(end - sigma tables) / Gamma(begin - sigma tables).
struct Runs {
  Array<int> begin, end, tables;

  DEVICE void set(int index, int first, int last, int h) const {
    begin[index] = first, end[index] = last, tables[index] = h;
  }
  DEVICE void add_log_chance(LogGammaRatios& sum, WideLanes at, double sigma) const {
    F64 discount = sigma * at.load(tables);
    sum.add(at.active(), at.load(end) - discount, at.load(begin) - discount);
  }
};

// Any r_1 is right, and this one centres the restaurant on the target: it is mean e^(-sigma y) at the saddle
// point, where (e^y - 1) e^(-sigma y) = (n - 1) / mean, and a little more in case that is near zero.
DEVICE double first_opening_weight(int n, double mean, double sigma) {
  if (sigma * mean < 0.1 && mean < 0.3) return mean;
  double ratio = (n - 1) / mean, y = log1p(ratio), weight = mean * exp(-sigma * y);
  // Newton's steps climb to the root. The weight may be out by about sqrt(sigma weight).
  for (double step = y; sigma * weight * step * step > 0.25; weight = mean * exp(-sigma * y)) {
    double share = -expm1(-y);
    y += step = (log(ratio / share) - (1 - sigma) * y) / (1 / share - sigma);
  }
  weight += 1 / log(n + 1.0);
  return weight < mean ? weight : mean;
}

// The number of rows seated when the next table opens, or n if none does.
DEVICE int next_opening(Random& random, int seated, int n, double discount, double opening) {
  int walk_end = n - seated > 48 ? seated + 48 : n;
  for (double chance = 1, level = random.uniform(); seated < walk_end; ++seated) {
    chance *= (seated - discount) / (seated - discount + opening);
    if (chance < level) return seated;
  }
  if (seated == n) return n;
  // The rest of the wait is geometric, with a chance that has a beta law.
  double rate = -random.log_of_beta(seated - discount, opening), wait = random.exponential();
  return wait < rate * (n - seated) ? seated + int(wait / rate) : n;
}

// Returns h, and appends the seating's runs at `n_runs`. They are fewer than n.
DEVICE_CALL int draw_tables(Random& random, int n, double mean, double sigma, const Runs& runs, int& n_runs) {
  if (!(mean > 1e-30)) return runs.set(n_runs++, 1, n, 1), 1;
  double first_weight = first_opening_weight(n, mean, sigma);
  for (;;) {
    // The target over the proposal, as a share of its largest value: factors mean / r_h for the tables past
    // the mode, or r_h / mean for those short of it.
    double share = 1, level = random.uniform(), opening = first_weight;
    int h = 1, end = n_runs;
    for (int seated = 1; seated < n && share >= level; ++seated) {
      int next = next_opening(random, seated, n, sigma * h, opening);
      if (next > seated) runs.set(end++, seated, next, h);
      if ((seated = next) == n) break;
      if (opening > mean) share *= mean / opening;
      opening = first_weight + sigma * h++;
    }
    for (int more = h; more < n && opening < mean && share >= level;
         opening = first_weight + sigma * more++) {
      share *= opening / mean;
    }
    if (share >= level) return n_runs = end, h;
  }
}
