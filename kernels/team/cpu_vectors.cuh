// Vector types and the few operations that need an instruction set's own intrinsics.
#pragma once

#include <cmath>
#include <cstring>
#include <type_traits>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif
constexpr int kWideLanes = kLanes / 2;
constexpr int kOverlap = 16;  // turns of lanes whose intermediate values a long computation may hold

template <class T, int width>
struct VectorOf {
  typedef T type __attribute__((vector_size(sizeof(T) * width)));
  typedef T unaligned __attribute__((vector_size(sizeof(T) * width), aligned(sizeof(T))));
};
template <class T, int width = kLanes>
using Vector = typename VectorOf<T, width>::type;

using F32 = Vector<float>;
using I32 = Vector<int>;
using U32 = Vector<uint32>;
using Mask = I32;
using F64 = Vector<double, kWideLanes>;
using F64Pair = Vector<double, 2>;  // two scalars, on a GPU too
using I64 = Vector<int64, kWideLanes>;
using WideI32 = Vector<int, kWideLanes>;
using WideU32 = Vector<uint32, kWideLanes>;
using WideMask = decltype(F64{} < F64{});

template <class V, class S>
DEVICE V as_vector(S x) {
  if constexpr (std::is_arithmetic_v<S>) {
    return std::decay_t<decltype(V{}[0])>(x) - V{};
  } else {
    return x;
  }
}
DEVICE F32 splat(float x) { return as_vector<F32>(x); }
DEVICE I32 splat(int x) { return as_vector<I32>(x); }
DEVICE F64 splat(double x) { return as_vector<F64>(x); }

// mask ? yes : no, lane by lane. Either value may be a scalar.
template <class M, class A, class B>
DEVICE auto select(M mask, A yes, B no) {
  using Sum = decltype(yes + no);
  if constexpr (std::is_arithmetic_v<M>) {
    return mask ? Sum(yes) : Sum(no);
  } else if constexpr (std::is_arithmetic_v<Sum>) {
    return mask ? splat(Sum(yes)) : splat(Sum(no));
  } else {
    return mask ? as_vector<Sum>(yes) : as_vector<Sum>(no);
  }
}

// One more where the mask holds.
DEVICE I32 counted(I32 count, Mask mask) {
  return kLanes == 16 ? select(mask, count + 1, count) : count - mask;
}

DEVICE F32 to_float(I32 x) { return __builtin_convertvector(x, F32); }
DEVICE F32 to_float(U32 x) { return __builtin_convertvector(x, F32); }
DEVICE I32 to_int(F32 x) { return __builtin_convertvector(x, I32); }
DEVICE U32 to_unsigned(I32 x) { return U32(x); }
DEVICE WideU32 to_unsigned(WideI32 x) { return WideU32(x); }
DEVICE F64 to_double(WideU32 x) { return __builtin_convertvector(x, F64); }

template <class V>
DEVICE V lane_numbers() {
  static constexpr std::decay_t<decltype(V{}[0])> numbers[] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                               8, 9, 10, 11, 12, 13, 14, 15};
  V result;
  std::memcpy(&result, numbers, sizeof result);
  return result;
}

// Reads a whole vector. Every batched array is padded so that this stays inside its allocation.
template <int width, class T>
DEVICE Vector<T, width> read_vector(const T* source) {
  return *reinterpret_cast<const typename VectorOf<T, width>::unaligned*>(source);
}

// Writes the first `count` lanes.
template <int width, class T>
DEVICE void write_vector(T* target, Vector<T, width> value, int count) {
  if (count >= width) {
    *reinterpret_cast<typename VectorOf<T, width>::unaligned*>(target) = value;
    return;
  }
#if defined(__AVX512F__)
  unsigned words = (1u << (count * int(sizeof(T) / 4))) - 1;
  if constexpr (sizeof value == 64) {
    _mm512_mask_storeu_epi32(target, __mmask16(words), __m512i(value));
  } else {
    _mm256_mask_storeu_epi32(target, __mmask8(words), __m256i(value));
  }
#elif defined(__AVX2__)
  constexpr int words = sizeof value / 4;
  auto wanted = lane_numbers<Vector<int, words> >() < count * int(sizeof(T) / 4);
  if constexpr (words == 8) {
    _mm256_maskstore_epi32(reinterpret_cast<int*>(target), __m256i(wanted), __m256i(value));
  } else {
    _mm_maskstore_epi32(reinterpret_cast<int*>(target), __m128i(wanted), __m128i(value));
  }
#else
  for (int lane = 0; lane < count; ++lane) target[lane] = value[lane];
#endif
}

#if defined(__AVX512F__)
DEVICE uint32 lane_bits(Mask mask) { return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask)); }
DEVICE F32 permute(F32 x, I32 index) { return _mm512_permutexvar_ps(__m512i(index), x); }
DEVICE F32 larger(F32 a, F32 b) { return _mm512_max_ps(a, b); }
DEVICE F32 smaller(F32 a, F32 b) { return _mm512_min_ps(a, b); }
DEVICE F32 sqrt(F32 x) { return _mm512_sqrt_ps(x); }
DEVICE F64 sqrt(F64 x) { return _mm512_sqrt_pd(x); }
DEVICE F64 widen(WideI32 x) { return _mm512_cvtepi32_pd(__m256i(x)); }
DEVICE F64 widen(Vector<float, kWideLanes> x) { return _mm512_cvtps_pd(x); }
#elif defined(__AVX2__)
DEVICE uint32 lane_bits(Mask mask) { return _mm256_movemask_ps(__m256(mask)); }
DEVICE F32 permute(F32 x, I32 index) { return _mm256_permutevar8x32_ps(x, __m256i(index)); }
DEVICE F32 larger(F32 a, F32 b) { return _mm256_max_ps(a, b); }
DEVICE F32 smaller(F32 a, F32 b) { return _mm256_min_ps(a, b); }
DEVICE F32 sqrt(F32 x) { return _mm256_sqrt_ps(x); }
DEVICE F64 sqrt(F64 x) { return _mm256_sqrt_pd(x); }
DEVICE F64 widen(WideI32 x) { return _mm256_cvtepi32_pd(__m128i(x)); }
DEVICE F64 widen(Vector<float, kWideLanes> x) { return _mm256_cvtps_pd(x); }
#else
DEVICE uint32 lane_bits(Mask m) { return (m[0] & 1) | (m[1] & 2) | (m[2] & 4) | (m[3] & 8); }
DEVICE F32 permute(F32 x, I32 i) { return F32{x[i[0] & 3], x[i[1] & 3], x[i[2] & 3], x[i[3] & 3]}; }
DEVICE F32 larger(F32 a, F32 b) { return a > b ? a : b; }
DEVICE F32 smaller(F32 a, F32 b) { return a < b ? a : b; }
DEVICE F32 sqrt(F32 x) { return F32{sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])}; }
DEVICE F64 sqrt(F64 x) { return F64{std::sqrt(x[0]), std::sqrt(x[1])}; }
DEVICE F64 widen(WideI32 x) { return __builtin_convertvector(x, F64); }
DEVICE F64 widen(Vector<float, kWideLanes> x) { return __builtin_convertvector(x, F64); }
#endif
DEVICE F64 widen(F64 x) { return x; }
DEVICE bool any_lane(Mask mask) { return lane_bits(mask); }
DEVICE bool any_lane(WideMask mask) { return any_lane(Mask(mask)); }
DEVICE bool any_lane(bool mask) { return mask; }
