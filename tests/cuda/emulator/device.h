// What NVRTC has built in, for a host compiler. Like NVRTC it offers no standard header, and it has only
// the intrinsics that warps.cpp can emulate: a kernel that uses another does not compile.
#pragma once

#include "warps.h"

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define offsetof __builtin_offsetof

inline void __syncwarp(unsigned mask = ~0u) { meet(Meeting::kBarrier, mask, 0); }

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof value);
  __builtin_memcpy(&value, meet(Meeting::kShuffle, mask, bits) + (lane & 31), sizeof value);
  return value;
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int gap) {
  return __shfl_sync(mask, value, int(threadIdx.x) ^ gap);
}
inline unsigned __ballot_sync(unsigned mask, int vote) {
  return unsigned(*meet(Meeting::kBallot, mask, vote != 0));
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
// For integers alone: a sum of floats would depend on the order of the threads.
inline int atomicAdd(int* place, int value) { return (*place += value) - value; }

// The host can only flush floats and doubles together, so here the functions flush and the operators do not.
#define UNARY(name)                                                               \
  inline float name(float x) { return flushed(__builtin_##name##f(flushed(x))); } \
  inline double name(double x) { return __builtin_##name(x); }
UNARY(exp);
UNARY(expm1);
UNARY(log);
UNARY(log1p);
UNARY(sqrt);
UNARY(fabs);
UNARY(floor);
UNARY(ceil);
UNARY(sin);
UNARY(cos);
UNARY(tan);
UNARY(atan);
UNARY(sinh);
UNARY(cosh);
UNARY(tanh);
UNARY(erf);
UNARY(erfc);
#undef UNARY
inline double pow(double x, double y) { return __builtin_pow(x, y); }
inline float exp2f(float x) { return flushed(__builtin_exp2f(x)); }
// As on the device, the rounding of the product shows in the result.
inline float __expf(float x) { return flushed(__builtin_exp2f(x * 1.44269504f)); }

// ---- What a launch needs to know of a kernel, all taken from its type.

struct Parameter {
  char kind;  // as in NumPy, or 'p' for a pointer
  int size;   // in bytes; for a pointer, of what it points to
};

template <class T>
constexpr Parameter parameter_of(T*) {
  return {T(0.5) > 0 ? 'f' : T(-1) < 0 ? 'i' : 'u', sizeof(T)};
}
template <class T>
constexpr Parameter parameter_of(T**) {
  return {'p', sizeof(T)};
}

template <class... Types>
int describe(void (*)(Types...), Parameter* parameters) {
  ((*parameters++ = parameter_of(static_cast<Types*>(nullptr))), ...);
  return sizeof...(Types);
}

// Each argument has eight bytes. Braces, unlike a call, take them in order.
struct Call {
  template <class... Types>
  Call(void (*kernel)(Types...), Types... arguments) {
    kernel(arguments...);
  }
};
template <class T>
T take(const char*& arguments) {
  T value;
  __builtin_memcpy(&value, arguments, sizeof value);
  arguments += 8;
  return value;
}
template <class... Types>
void call(void (*kernel)(Types...), const char* arguments) {
  Call{kernel, take<Types>(arguments)...};
}

#define EMULATE(kernel)                                                                            \
  extern "C" int describe_##kernel(Parameter* parameters) { return describe(kernel, parameters); } \
  extern "C" void call_##kernel(const char* arguments) { call(kernel, arguments); }
