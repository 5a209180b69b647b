// The team as one thread with vector lanes. The comments here describe both targets.
#pragma once

#include "team/cpu_math.cuh"

// The indices first, first + 1, ... of one turn of a team loop. Those from `end` on are inactive: they
// load zero and store nothing, but they do compute, so pass what is accumulated through keep().
template <int width>
struct LaneSpan {
  int first, end;

  DEVICE Vector<int, width> index() const { return first + lane_numbers<Vector<int, width>>(); }
  DEVICE int count() const { return end - first < width ? end - first : width; }

 protected:
  template <class T>
  DEVICE T* address(Array<T> array) const {
    (void)array[first + count() - 1];  // for the bounds checker
    return &array[first];
  }
};

struct Lanes : LaneSpan<kLanes> {
  DEVICE Lanes(int first, int end) : LaneSpan{first, end} {}
  DEVICE Mask active() const { return lane_numbers<I32>() < end - first; }

  // Zero in the inactive lanes, or else `filler`.
  template <class V, class S = V>
  DEVICE V keep(V value, S filler = S{}) const {
    return __builtin_expect(end - first >= kLanes, 1) ? value : select(active(), value, filler);
  }
  template <class T>
  DEVICE Vector<T> load(Array<T> array) const {
    return keep(read_vector<kLanes>(address(array)));
  }
  template <class T, class V>
  DEVICE void store(Array<T> array, V value) const {
    write_vector<kLanes>(address(array), as_vector<Vector<T>>(value), end - first);
  }
  template <class T>
  DEVICE Vector<T> gather(Array<T> array, I32 index) const {
    Vector<T> result{};
    for (int lane = 0; lane < count(); ++lane) result[lane] = array[index[lane]];
    return result;
  }
};

// A whole vector, of arrays that are padded to a multiple of 32. No lane is inactive.
struct WholeLanes {
  int first, end;
  DEVICE I32 index() const { return first + lane_numbers<I32>(); }
  DEVICE F32 load(Array<float> array) const { return read_vector<kLanes>(&array[first]); }
  template <class V>
  DEVICE void store(Array<float> array, V value) const {
    write_vector<kLanes>(&array[first], as_vector<F32>(value), kLanes);
  }
};

// Loads from int, float and double arrays all give F64, and stores convert back.
struct WideLanes : LaneSpan<kWideLanes> {
  DEVICE WideLanes(int first, int end) : LaneSpan{first, end} {}
  DEVICE WideMask active() const { return lane_numbers<F64>() < double(end - first); }

  DEVICE F64 keep(F64 value) const {
    return __builtin_expect(end - first >= kWideLanes, 1) ? value : select(active(), value, 0.0);
  }
  template <class T>
  DEVICE F64 load(Array<T> array) const {
    return keep(widen(read_vector<kWideLanes>(address(array))));
  }
  template <class T, class V>
  DEVICE void store(Array<T> array, V value) const {
    auto narrowed = __builtin_convertvector(as_vector<F64>(value), Vector<T, kWideLanes>);
    write_vector<kWideLanes>(address(array), narrowed, end - first);
  }
};

// array[index] = value, in the lanes of the mask.
DEVICE void scatter(Mask mask, Array<float> array, I32 index, F32 value) {
  for (uint32 lanes = lane_bits(mask); lanes; lanes &= lanes - 1) {
    int lane = __builtin_ctz(lanes);
    array[index[lane]] = value[lane];
  }
}

// Looks up array[indices[i]] where the indices are sorted and skip no value, as the rows' groups are.
// They then span less than a vector, so that one load and one permutation replace a gather.
struct SortedIndex {
  int base;
  I32 offsets;
  DEVICE SortedIndex(Lanes at, Array<int> indices)
      : base(indices[at.first]), offsets(at.keep(at.load(indices) - base)) {}
  DEVICE F32 lookup(Array<float> array) const { return permute(read_vector<kLanes>(&array[base]), offsets); }
};

struct Team {
  DEVICE Strided<Lanes, kLanes> lanes(Range range) const { return {range.begin, range.end}; }
  DEVICE Strided<WideLanes, kWideLanes> wide(Range range) const { return {range.begin, range.end}; }
  DEVICE Strided<Index, 1> each(Range range) const { return {range.begin, range.end}; }
  DEVICE Strided<Lanes, kLanes> lanes(int n) const { return lanes({0, n}); }
  DEVICE Strided<WideLanes, kWideLanes> wide(int n) const { return wide({0, n}); }
  DEVICE Strided<WholeLanes, kLanes> whole(int n) const { return {0, n}; }
  DEVICE Strided<Index, 1> each(int n) const { return each({0, n}); }

  // Makes every lane's earlier writes visible to all.
  DEVICE void sync() const {}

  // The write of uniform code, with a sync on either side.
  template <class T, class V>
  DEVICE void write(T& place, V value) const {
    place = T(value);
  }

  // These join the partial values that a team loop left in each lane.
  template <class V>
  DEVICE auto sum(V partial) const {
    return fold(partial, [](auto a, auto b) { return a + b; });
  }
  DEVICE F64Pair sum_pair(F64Pair partial) const { return partial; }  // whole in the first lane alone
  template <class V>
  DEVICE auto max(V partial) const {
    return fold(partial, [](auto a, auto b) { return a > b ? a : b; });
  }

  // Calls emit(i, rank) for each i that keep(i) accepts, ranked in order; syncs; returns their number.
  template <class Keep, class Emit>
  DEVICE int compact(Range range, Keep keep, Emit emit) const {
    int total = 0;
    for (int i = range.begin; i < range.end; ++i) {
      if (keep(i)) emit(i, total++);
    }
    return total;
  }

  // Adds one, inside a team loop, to a counter that no other task touches.
  DEVICE void increment(int& counter) const { ++counter; }

  // Storage private to each lane, in a scratch array of 32 floats a slot.
  DEVICE F32 recall(Array<float> scratch, int slot) const {
    return read_vector<kLanes>(&scratch[slot * kLanes]);
  }
  DEVICE void remember(Array<float> scratch, int slot, F32 x) const {
    write_vector<kLanes>(&scratch[slot * kLanes], x, kLanes);
  }

 private:
  template <class V, class Join>
  static DEVICE auto fold(V x, Join join) {
    if constexpr (std::is_arithmetic_v<V>) {
      return x;
    } else {
      using T = std::decay_t<decltype(x[0])>;
      constexpr int half = sizeof(V) / sizeof(T) / 2;
      if constexpr (half == 1) {
        return T(join(x[0], x[1]));
      } else if constexpr (sizeof x == 16) {  // GCC would pass its halves through memory
        return T(join(join(x[0], x[2]), join(x[1], x[3])));
      } else {
        Vector<T, half> parts[2];
        std::memcpy(parts, &x, sizeof x);
        return fold(join(parts[0], parts[1]), join);
      }
    }
  }
};
