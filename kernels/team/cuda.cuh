// The team as a warp. Lane types are plain scalars, and each thread holds one lane.
#pragma once

using F32 = float;
using I32 = int;
using U32 = uint32;
using Mask = bool;
using F64 = double;
using WideI32 = int;
using WideU32 = uint32;
using WideMask = bool;

constexpr int kLanes = 32, kOverlap = 1;

struct alignas(16) F64Pair {
  double first, second;
  DEVICE double operator[](int i) const { return i ? second : first; }
  DEVICE void operator+=(F64Pair other) { first += other.first, second += other.second; }
};

template <class A, class B>
DEVICE auto select(bool mask, A yes, B no) -> decltype(yes + no) {
  return mask ? yes : no;
}
DEVICE I32 counted(I32 count, Mask mask) { return count + mask; }
DEVICE bool any_lane(bool mask) { return mask; }
DEVICE F32 splat(float x) { return x; }
DEVICE I32 splat(int x) { return x; }
DEVICE F64 splat(double x) { return x; }
DEVICE F32 to_float(I32 x) { return float(x); }
DEVICE F32 to_float(U32 x) { return float(x); }
DEVICE I32 to_int(F32 x) { return int(x); }
DEVICE F64 to_double(WideU32 x) { return double(x); }
DEVICE U32 to_unsigned(I32 x) { return U32(x); }
DEVICE F32 larger(F32 a, F32 b) { return a > b ? a : b; }
DEVICE F32 smaller(F32 a, F32 b) { return a < b ? a : b; }
// For the allocation's inner loop, where six digits are enough. It may overflow.
DEVICE F32 fast_exp(F32 x) { return __expf(x); }
DEVICE F32 two_to_the(F32 x) { return exp2f(x); }

struct Lanes {
  int first, end;

  DEVICE I32 index() const { return first; }
  DEVICE Mask active() const { return true; }
  template <class T>
  DEVICE T load(Array<T> array) const {
    return array[first];
  }
  template <class T, class V>
  DEVICE void store(Array<T> array, V value) const {
    array[first] = T(value);
  }
  template <class V, class S = V>
  DEVICE V keep(V value, S = S{}) const {
    return value;
  }
  template <class T>
  DEVICE T gather(Array<T> array, I32 index) const {
    return array[index];
  }
};

using WholeLanes = Lanes;

struct WideLanes : Lanes {
  DEVICE WideLanes(int first, int end) : Lanes{first, end} {}
  template <class T>
  DEVICE F64 load(Array<T> array) const {
    return double(array[first]);
  }
};

DEVICE void scatter(Mask mask, Array<float> array, I32 index, F32 value) {
  if (mask) array[index] = value;
}

struct SortedIndex {
  int index;
  DEVICE SortedIndex(Lanes at, Array<int> indices) : index(at.load(indices)) {}
  DEVICE F32 lookup(Array<float> array) const { return array[index]; }
};

struct Team {
  int lane;

  DEVICE Strided<Lanes, kLanes> lanes(Range range) const { return {range.begin + lane, range.end}; }
  DEVICE Strided<WideLanes, kLanes> wide(Range range) const { return {range.begin + lane, range.end}; }
  DEVICE Strided<Index, kLanes> each(Range range) const { return {range.begin + lane, range.end}; }
  DEVICE Strided<Lanes, kLanes> lanes(int n) const { return lanes({0, n}); }
  DEVICE Strided<WideLanes, kLanes> wide(int n) const { return wide({0, n}); }
  DEVICE Strided<WholeLanes, kLanes> whole(int n) const { return lanes(n); }
  DEVICE Strided<Index, kLanes> each(int n) const { return each({0, n}); }

  DEVICE void sync() const { __syncwarp(); }

  template <class T, class V>
  DEVICE void write(T& place, V value) const {
    sync();
    if (lane == 0) place = T(value);
    sync();
  }

  // A butterfly leaves the same bits in every lane, which keeps uniform code uniform. A shuffle or a ballot
  // orders no memory, so each comes with a barrier.
  template <class T>
  DEVICE T sum(T partial) const {
    for (int gap = kLanes / 2; gap > 0; gap /= 2) partial += __shfl_xor_sync(~0u, partial, gap);
    sync();
    return partial;
  }
  // Each half of the warp sums one of the two.
  DEVICE F64Pair sum_pair(F64Pair partial) const {
    bool upper = lane >= kLanes / 2;
    double half = partial[upper] + __shfl_xor_sync(~0u, partial[!upper], kLanes / 2);
    for (int gap = kLanes / 4; gap > 0; gap /= 2) half += __shfl_xor_sync(~0u, half, gap);
    return {half, __shfl_xor_sync(~0u, half, kLanes / 2)};
  }
  template <class T>
  DEVICE T max(T partial) const {
    for (int gap = kLanes / 2; gap > 0; gap /= 2) {
      T other = __shfl_xor_sync(~0u, partial, gap);
      partial = other > partial || partial != partial ? other : partial;  // no lane keeps a NaN of its own
    }
    sync();
    return partial;
  }

  template <class Keep, class Emit>
  DEVICE int compact(Range range, Keep keep, Emit emit) const {
    int total = 0;
    for (int first = range.begin; first < range.end; first += kLanes) {
      int i = first + lane;
      bool kept = i < range.end && keep(i);
      uint32 votes = __ballot_sync(~0u, kept);
      sync();
      if (kept) emit(i, total + __popc(votes & ((1u << lane) - 1)));
      total += __popc(votes);
    }
    sync();
    return total;
  }

  // Integer addition is exact, so the order of these atomics cannot show in a result.
  DEVICE void increment(int& counter) const { atomicAdd(&counter, 1); }

  DEVICE F32 recall(Array<float> scratch, int slot) const { return scratch[slot * kLanes + lane]; }
  DEVICE void remember(Array<float> scratch, int slot, F32 x) const { scratch[slot * kLanes + lane] = x; }
};
