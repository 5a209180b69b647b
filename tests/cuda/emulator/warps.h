// What a kernel sees of warps.cpp.
#pragma once

struct Dimensions {
  unsigned x;
};
extern Dimensions threadIdx, blockIdx, blockDim;

enum class Meeting { kExit, kBarrier, kShuffle, kBallot };
// Waits for the other lanes of the warp, and gives the value that each of them brought.
const unsigned long long* meet(Meeting kind, unsigned mask, unsigned long long value);
// CuPy has a card flush subnormal floats, but no card flushes doubles.
__attribute__((always_inline)) inline float flushed(float x) {
  return __builtin_fabsf(x) < 0x1p-126f ? __builtin_copysignf(0, x) : x;
}
// Ends the launch.
[[noreturn]] void report_fault(const char* format, int first, int second = 0);
