// How each target enters a stage.
#pragma once

#ifdef GPUBNP_CUDA

// A warp for each task: `tasks` is the most that any chain of the batch has. The sweep is read from
// device memory, so that a captured graph of launches can be replayed. Another warp may halt the chain at
// any moment, so the lanes vote on that.
#define STAGE(name, Part, domain)                                                                           \
  extern "C" __global__ void name##_stage(const Chain* __restrict__ chains, const Part* __restrict__ parts, \
                                          const int* clock, uint32 n_chains, uint32 tasks, uint32 salt) {   \
    uint32 warp = blockIdx.x * (blockDim.x / kLanes) + threadIdx.x / kLanes, number = warp / tasks;         \
    if (number >= n_chains) return;                                                                         \
    const Chain& chain = chains[number];                                                                    \
    int index = int(warp - number * tasks), sweep = *clock;                                                 \
    if (index >= domain(chain) || __ballot_sync(~0u, chain.wanted_atoms[0])) return;                        \
    Task task{Team{int(threadIdx.x % kLanes)}, index, sweep, stage_key(chain, sweep, salt)};                \
    name(task, chain, parts[number]);                                                                       \
  }

#else

#define EXPORT extern "C" __attribute__((visibility("default")))

// Thread `thread` of `threads` takes its share of one chain's tasks.
#define STAGE(name, Part, domain)                                                                    \
  EXPORT __attribute__((flatten)) void name##_stage(const Chain& chain, const void* part, int sweep, \
                                                    uint32 salt, int thread, int threads) {          \
    Key key = stage_key(chain, sweep, salt);                                                         \
    int tasks = domain(chain), first = 0, last = tasks;                                              \
    if (threads > 1) first = tasks * thread / threads, last = tasks * (thread + 1) / threads;        \
    for (int index = first; index < last; ++index) {                                                 \
      name(Task{Team{}, index, sweep, key}, chain, *static_cast<const Part*>(part));                 \
    }                                                                                                \
  }                                                                                                  \
  EXPORT int name##_layout() { return int(sizeof(Chain) + sizeof(Part)); }

#endif
