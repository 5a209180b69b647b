// Sums over the rows of each label, in an order that the labels alone decide.
#pragma once

#include "team/team.cuh"

// sizes[label] and sums[label, feature], from features[feature, row]. Negative labels are left out.
struct LabelSums {
  Array<int> labels, sizes;
  Array<double> features, sums;
  int n_labels, n_features, n_rows;

  // Syncs, and returns how many rows were left out.
  DEVICE int fill(Team team, Range rows) const {
    int left = rows.size(), width = n_labels <= kMostScanned ? kScanned : kWalked;
    for (int first = 0; first < n_labels; first += width) {
      Range window{first, first + width < n_labels ? first + width : n_labels};
      if (left == 0) rows.end = rows.begin;
      left -= n_features ? pass<true, true>(team, rows, window, 0) : pass<true, false>(team, rows, window, 0);
      for (int feature = 2; feature < n_features; feature += 2)
        pass<false, true>(team, rows, window, feature);
    }
    return left;
  }

 private:
#ifdef GPUBNP_CUDA
  static constexpr int kMostScanned = 0, kWalked = 32, kSets = 1;
#else
  static constexpr int kMostScanned = kWideLanes < 8 ? 0 : 8, kWalked = 256, kSets = 4;
#endif
  static constexpr int kScanned = 4;

  // Two features of the labels in the window. Gives the number of their rows.
  template <bool with_sizes, bool with_sums>
  DEVICE int pass(Team team, Range rows, Range window, int feature) const {
    bool two = feature + 1 < n_features;
    Array<double> x = features, y = features;
    if (with_sums) x = features.row(feature, n_rows), y = features.row(feature + two, n_rows);
    int found = 0;
    auto store = [&](int label, int size, F64Pair sum) {
      for (int k : team.each({label, label + 1})) {
        if (with_sizes) sizes[k] = size;
        if (with_sums) sums[k * n_features + feature] = sum[0];
        if (two) sums[k * n_features + feature + 1] = sum[1];
      }
      found += size;
    };
    if (kMostScanned && n_labels <= kMostScanned) {
      scan<with_sizes, with_sums>(team, rows, window, x, y, store);
    } else {
      walk<with_sizes, with_sums>(team, rows, window, x, y, store);
    }
    team.sync();
    return found;
  }

  // Every row is offered to each label, which suits few labels and a CPU's wide float64 lanes.
  template <bool with_sizes, bool with_sums, class Store>
  DEVICE void scan(Team team, Range rows, Range window, Array<double> x, Array<double> y, Store store) const {
    F64 size[kScanned] = {}, sum[kScanned][2] = {};
    for (WideLanes at : team.wide(rows)) {
      F64 number = at.keep(at.load(labels) + double(1 - window.begin));
#pragma GCC unroll 4
      for (int i = 0; i < kScanned; ++i) {
        WideMask member = number == double(i + 1);
        if (with_sizes) size[i] = select(member, size[i] + 1.0, size[i]);
        if (with_sums) sum[i][0] = select(member, sum[i][0] + at.load(x), sum[i][0]);
        if (with_sums) sum[i][1] = select(member, sum[i][1] + at.load(y), sum[i][1]);
      }
    }
#pragma GCC unroll 4
    for (int i = 0; i < kScanned; ++i) {
      if (i < window.size())
        store(window.begin + i, int(team.sum(size[i])), F64Pair{team.sum(sum[i][0]), team.sum(sum[i][1])});
    }
  }

  // Each thread adds its rows to sums of its own, at a cost that does not grow with the labels. A CPU takes
  // turns among sets of sums, so that few rows wait on the one before. Other labels go to a spare place.
  template <bool with_sizes, bool with_sums, class Store>
  DEVICE void walk(Team team, Range rows, Range window, Array<double> x, Array<double> y, Store store) const {
    uint32 spare = window.size();
    int size[kWalked + 1][kSets];
    F64Pair sum[kWalked + 1][kSets];
    for (uint32 i = 0; i <= spare; ++i) {
#pragma GCC unroll 4
      for (int set = 0; set < kSets; ++set) size[i][set] = 0, sum[i][set] = F64Pair{};
    }
    Array<int> label = labels;
    auto add = [&](int64 row, int set) {
      uint32 i = label[row] - window.begin;
      i = i < spare ? i : spare;
      if (with_sizes) ++size[i][set];
      if (with_sums) sum[i][set] += F64Pair{x[row], y[row]};
    };
    int turns = rows.size() / kSets;
    for (int64 turn : team.each(turns)) {
#pragma GCC unroll 4
      for (int set = 0; set < kSets; ++set) add(rows.begin + turn * kSets + set, set);
    }
    for (int row : team.each({rows.begin + turns * kSets, rows.end})) add(row, 0);
    for (uint32 i = 0; i < spare; ++i) {
#pragma GCC unroll 4
      for (int set = 1; set < kSets; ++set) size[i][0] += size[i][set], sum[i][0] += sum[i][set];
      int count = with_sizes ? team.sum(size[i][0]) : sizes[window.begin + i];
      store(window.begin + i, count, with_sums && count ? team.sum_pair(sum[i][0]) : F64Pair{});
    }
  }
};
