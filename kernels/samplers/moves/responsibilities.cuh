// The gradient of the log likelihood with the labels summed out. With r_im the chance that row i has atom m,
// it needs the sum of r_im over each group, and the sum of r_im times the score of each coordinate.
#pragma once

#include "samplers/moves/split_merge_arrays.cuh"

constexpr float kLeastMixture = 1e-30f;

// The atoms are those of the likelihood from `first` on, and each group's weights sum to one.
template <class Rows, class Space, class Part>
struct Responsibilities {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Part& part;
  int first, count;
  Points weights, expected_counts, gradient;

  // Each of these gives the log likelihood if it is wanted, but for a constant.

  // A bin stands for its rows in every group, so the densities are worked out once and the rest is products
  // of matrices, at a cost that does not grow with the rows.
  DEVICE_CALL double from_bins(bool with_value) const {
    int n_groups = chain.n_groups, n_bins = moves.n_bins, width = SplitMerge::padded(n_bins),
        groups = SplitMerge::padded(chain.n_groups);
    Points table{moves.bin_terms, width}, quotients{moves.bin_terms.from(3 * chain.capacity * width), groups};
    Array<float> log_scale = moves.bin_log_scale;
    double total = 0;
    for (Lanes at : team.lanes(n_bins)) {
      Rows bins(part, at.load(moves.bin_values));
      Lanes all{at.first, width};
      F32 top = splat(kLogZero);
      for (int m = 0; m < count; ++m) top = larger(bins.log_density(first + m), top);
      for (int m = 0; m < count; ++m) {
        F32 density = fast_exp(bins.log_density(first + m) - top);
        all.store(table[3 * m], density);
        all.store(table[3 * m + 1], density * bins.score(first + m, 0));
        all.store(table[3 * m + 2], density * bins.score(first + m, 1));
      }
      if (with_value) all.store(log_scale, top);
    }
    team.sync();
    for (int b = 0; b < n_bins; b += 4) {
      F32 value = F32{};
      for (WholeLanes at : team.whole(n_groups)) {
        F32 mixture[4] = {splat(kLeastMixture), splat(kLeastMixture), splat(kLeastMixture),
                          splat(kLeastMixture)};
        for (int m = 0; m < count; ++m) {
          F32 weight = at.load(weights[m]);
#pragma GCC unroll 4
          for (int i = 0; i < 4; ++i) mixture[i] += weight * table[3 * m][b + i];
        }
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) {
          F32 rows = at.load(moves.bin_counts.row(b + i, groups));
          at.store(quotients[b + i], rows / mixture[i]);
          if (with_value) value += rows * (log(mixture[i]) + log_scale[b + i]);
        }
      }
      if (with_value) total += team.sum(value);
    }
    for (int m = 0; m < count; ++m) {
      F32 scores[2] = {};
      Array<float> weight = weights[m], counts = expected_counts[m], density = table[3 * m];
      for (int b = 0; b < n_bins; b += 4) {
        F32 of_bin[4] = {},
            f[4] = {splat(density[b]), splat(density[b + 1]), splat(density[b + 2]), splat(density[b + 3])};
        for (WholeLanes at : team.whole(n_groups)) {
          F32 w = at.load(weight), sum = F32{};
#pragma GCC unroll 4
          for (int i = 0; i < 4; ++i) {
            F32 quotient = at.load(quotients[b + i]);
            sum += quotient * f[i], of_bin[i] += quotient * w;
          }
          at.store(counts, b ? at.load(counts) + w * sum : w * sum);
        }
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) {
          scores[0] += of_bin[i] * table[3 * m + 1][b + i], scores[1] += of_bin[i] * table[3 * m + 2][b + i];
        }
      }
      for (int c = 0; c < moves.n_coordinates; ++c) team.write(gradient[c][m], team.sum(scores[c]));
    }
    return total;
  }

  DEVICE_CALL double from_rows(const Space& space, bool with_value) const {
    int n_coordinates = moves.n_coordinates;
    // Each lane's own: for each atom its term of the mixture, its count, then its scores.
    Array<float> own = moves.row_terms;
    auto add = [&](int slot, F32 x) { team.remember(own, slot, team.recall(own, slot) + x); };
    for (int slot = count; slot < count * (n_coordinates + 2); ++slot) team.remember(own, slot, F32{});
    double total = 0;
    for (int group = 0; group < chain.n_groups; ++group) {
      Range seen = space.seen_by(group);
      F32 value = F32{};
      for (Lanes at : team.lanes(chain.group(group))) {
        Rows rows(chain, part, at);
        F32 top = splat(kLogZero), mixture = splat(kLeastMixture);
        for (int m = 0; m < count; ++m) {
          F32 log_density = rows.log_density(first + m);
          team.remember(own, m, log_density);
          top = larger(log_density, top);
        }
        for (int m = 0; m < count; ++m) {
          F32 term = weights[m][group] * fast_exp(team.recall(own, m) - top);
          team.remember(own, m, term);
          mixture += term;
        }
        if (with_value) value += at.keep(top + log(mixture));
        F32 share = at.keep(1.0f / mixture);
        for (int m = 0; m < count; ++m) {
          F32 responsibility = share * team.recall(own, m);
          add(count + m, responsibility);
          for (int c = seen.begin; c < seen.end; ++c) {
            add((c + 2) * count + m, responsibility * rows.score(first + m, c));
          }
        }
      }
      if (with_value) total += team.sum(value);
      for (int m = 0; m < count; ++m) {
        team.write(expected_counts[m][group], team.sum(team.recall(own, count + m)));
        team.remember(own, count + m, F32{});
      }
    }
    for (int c = 0; c < n_coordinates; ++c) {
      for (int m = 0; m < count; ++m)
        team.write(gradient[c][m], team.sum(team.recall(own, (c + 2) * count + m)));
    }
    return total;
  }
};
