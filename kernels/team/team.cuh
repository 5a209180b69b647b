// The team layer: the only code that knows the target.
//
// A team runs one task of a stage. On a GPU it is a warp; on a CPU it is one thread with vector lanes.
// Code outside a team loop is *uniform*: every thread of a warp runs it on the same values, so it
// changes memory only through team.write(). Work is shared out by these loops:
//
//   for (Lanes at : team.lanes(n))      float32 and int32 lanes: F32, I32, U32
//   for (WideLanes at : team.wide(n))   float64 lanes: F64
//   for (WholeLanes at : team.whole(n)) float32 lanes of padded arrays, which may also run past n
//   for (int i : team.each(n))          scalar body
//   in_turns(team, range, body)         several turns of team.lanes() at once (turns.cuh)
//
// Their bodies may not call sum, max, compact, write or sync. A variable that a loop accumulates holds
// one partial value per lane until team.sum() or team.max() joins them. Call team.sync() between a
// write in a loop and a read of that element by anything but the same index of the same kind of loop.
#pragma once

#ifdef GPUBNP_CUDA
#define DEVICE __device__ __forceinline__
#define DEVICE_CALL inline __device__ __noinline__
#define INLINED
#else
#define DEVICE inline __attribute__((always_inline))
#define DEVICE_CALL inline __attribute__((noinline))
#define INLINED __attribute__((always_inline))  // for a hot lambda that GCC would call
#endif

using int64 = long long;
using uint32 = unsigned int;
using uint64 = unsigned long long;

#include "team/array.cuh"

#ifdef GPUBNP_CUDA
#include "team/cuda.cuh"
#else
#include "team/cpu.cuh"
#endif
