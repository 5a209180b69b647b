// The number of the sweep on a GPU, where the host does not take part between one sweep and the next.
#include "team/team.cuh"

#ifdef GPUBNP_CUDA
extern "C" __global__ void set_clock(int* clock, int sweep) { *clock = sweep; }
extern "C" __global__ void tick_clock(int* clock) { ++*clock; }
#endif
