// The elementary functions that CUDA has built in, for vector lanes.
// The float32 polynomials are Chebyshev least-squares fits; the float64 ones are Taylor series.
#pragma once

#include "team/cpu_vectors.cuh"

using std::exp;
using std::expm1;
using std::fabs;
using std::floor;
using std::log;
using std::log1p;
using std::sqrt;

DEVICE F32 fabs(F32 x) { return F32(I32(x) & 0x7fffffff); }
DEVICE F64 fabs(F64 x) { return F64(I64(x) & 0x7fffffffffffffffLL); }

// 2^(x scale), where that is below 2^127: zero below 2^-127.
DEVICE F32 two_to_the(F32 x, float scale = 1) {
#if defined(__AVX512F__)
  F32 f = _mm512_reduce_ps(x * scale, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
  F32 p = 0.00901703022f + f * 0.00186713011f;
  p = 1.0f + f * (0.693151312f + f * (0.24016445f + f * (0.0557999132f + f * p)));
  return _mm512_scalef_ps(p, x * scale);
#else
  x = larger(x, splat(-127.0f / scale));
  const float round_off = 12582912.0f + 127;  // 1.5 * 2^23 leaves the biased exponent in the low bits
  F32 shifted = x * scale + round_off, f = x * scale - (shifted - round_off);
  F32 p = 0.00966620486f + f * 0.00133240053f;
  p = 1.0f + f * (0.693147136f + f * (0.240223521f + f * (0.0555052395f + f * p)));
  return p * F32(U32(shifted) << 23);
#endif
}

// Stops at about 1e38 where the true value would overflow.
DEVICE F32 exp(F32 x) { return two_to_the(smaller(x, splat(88.0f)), 1.44269504f); }
// For the allocation's inner loop, where six digits are enough. It may overflow.
DEVICE F32 fast_exp(F32 x) { return two_to_the(kLanes == 16 ? x : smaller(splat(88.0f), x), 1.44269504f); }

// For positive finite x.
DEVICE F32 log(F32 x) {
  I32 exponent = (I32(x) - 0x3f3504f3) >> 23;  // leaves the mantissa in [sqrt(1/2), sqrt(2))
  F32 f = F32(U32(x) - (U32(exponent) << 23)) - 1.0f, f2 = f * f;
  F32 low = (1.0f - 0.499999973f * f) + f2 * (0.333341943f - 0.250012718f * f);
  F32 high = (0.199558289f - 0.165797275f * f) + f2 * (0.149802365f - 0.142584262f * f + 0.0851221356f * f2);
  return to_float(exponent) * 0.693147181f + f * (low + f2 * f2 * high);
}

// Stops at about 1e308 where the true value would overflow; zero below about 1e-308.
DEVICE F64 exp(F64 x) {
  x = select(x < -709.0, -709.0, select(x > 709.0, 709.0, x));
  const double round_off = 6755399441055744.0;  // 1.5 * 2^52
  F64 shifted = x * 1.4426950408889634 + round_off, n = shifted - round_off;
  F64 r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10, r2 = r * r, r4 = r2 * r2;
  F64 low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  F64 middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  F64 high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
  F64 p = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
  return p * F64((Vector<uint64, kWideLanes>(shifted) + 1023) << 52);
}

// For positive finite x.
DEVICE F64 log(F64 x) {
  using U64 = Vector<uint64, kWideLanes>;
  U64 biased = (U64(x) + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
  F64 mantissa = F64(U64(x) - ((biased - 1023) << 52));
  F64 exponent = F64(biased | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
  F64 s = (mantissa - 1.0) / (mantissa + 1.0), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
  F64 low = (2.0 / 3 + s2 * (2.0 / 5)) + s4 * (2.0 / 7 + s2 * (2.0 / 9));
  F64 high = (2.0 / 11 + s2 * (2.0 / 13)) + s4 * (2.0 / 15 + s2 * (2.0 / 17));
  return exponent * 0.6931471805599453 + s * (2.0 + s2 * (low + s8 * high));
}

// The second term restores what 1 + x rounds away.
DEVICE F32 log1p(F32 x) {
  F32 sum = 1.0f + x;
  return log(sum) + (x - (sum - 1.0f)) / sum;
}
DEVICE F64 log1p(F64 x) {
  F64 sum = 1.0 + x;
  return log(sum) + (x - (sum - 1.0)) / sum;
}
DEVICE F64 expm1(F64 x) {
  F64 series = 1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720));
  series = x * (1.0 + x * (1.0 / 2 + x * (1.0 / 6 + x * series)));
  return select(fabs(x) < 0.01, series, exp(x) - 1.0);
}
