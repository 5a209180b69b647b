// Sums over the rows of each label, in an order that the labels alone decide.
#pragma once

#include "team/team.cuh"

// sizes[label] and sums[label, feature], from features[feature, row]. Negative labels are left out.
struct LabelSums {
  Array<int> labels, sizes;
  Array<double> features, sums;
  int n_labels, n_features, n_rows;

  // Syncs, and returns how many rows were left out. The sums of an empty label are not set.
  DEVICE int fill(Team team, Range rows) const {
#ifndef GPUBNP_CUDA
    if (n_labels > 8) return walk(rows);
#endif
    int left = rows.size();
    for (int first = 0; first < n_labels; first += kAtOnce) {
      int found = left ? scan<true>(team, rows, first, 0) : 0;
      for (int feature = 2; found && feature < n_features; feature += 2)
        scan<false>(team, rows, first, feature);
      for (int label = first; !left && label < first + kAtOnce && label < n_labels; ++label) {
        team.write(sizes[label], 0);
      }
      left -= found;
    }
    return left;
  }

 private:
  static constexpr int kAtOnce = 4;

  // A few labels and two features in one pass over the rows, which has no sum wait on another.
  template <bool with_sizes>
  DEVICE int scan(Team team, Range rows, int first, int feature) const {
    bool two = feature + 1 < n_features;
    F64 size[kAtOnce] = {}, sum[kAtOnce][2] = {};
    for (WideLanes at : team.wide(rows)) {
      F64 number = at.keep(at.load(labels) + double(1 - first)), x = F64{}, y = F64{};
      if (n_features)
        x = at.load(features.row(feature, n_rows)), y = at.load(features.row(feature + two, n_rows));
#pragma GCC unroll 4
      for (int i = 0; i < kAtOnce; ++i) {
        WideMask member = number == double(i + 1);
        if (with_sizes) size[i] = select(member, size[i] + 1.0, size[i]);
        sum[i][0] = select(member, sum[i][0] + x, sum[i][0]);
        sum[i][1] = select(member, sum[i][1] + y, sum[i][1]);
      }
    }
    int found = 0;
#pragma GCC unroll 4
    for (int i = 0; i < kAtOnce; ++i) {
      int label = first + i;
      if (label >= n_labels) break;
      if (with_sizes) team.write(sizes[label], team.sum(size[i]));
      found += sizes[label];
      if (n_features) team.write(sums[label * n_features + feature], team.sum(sum[i][0]));
      if (two) team.write(sums[label * n_features + feature + 1], team.sum(sum[i][1]));
    }
    return found;
  }

#ifndef GPUBNP_CUDA
  // One thread can add each row to its own label, at a cost that does not grow with the labels.
  DEVICE int walk(Range rows) const {
    for (int label = 0; label < n_labels; ++label) sizes[label] = 0;
    for (int cell = 0; cell < n_labels * n_features; ++cell) sums[cell] = 0;
    return n_features == 2 ? walk(rows, 2) : walk(rows, n_features);
  }

  DEVICE int walk(Range rows, int width) const {
    int left = 0;
    int64 stride = n_rows;
    for (int row = rows.begin; row < rows.end; ++row) {
      int64 label = labels[row];
      if (label < 0) {
        ++left;
        continue;
      }
      ++sizes[label];
      for (int feature = 0; feature < width; ++feature)
        sums[label * width + feature] += features[feature * stride + row];
    }
    return left;
  }
#endif
};
