// The CPU binding: runs a program of stages over many sweeps of each chain of a batch.
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <thread>
#include <vector>

#include "core/stage.cuh"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#ifdef GPUBNP_CHECK_BOUNDS
void report_out_of_bounds(int64 index, int64 size) {
  std::fprintf(stderr, "index %lld is outside an array of %lld\n", index, size);
  std::abort();
}
#endif

namespace {

// Mirrors STEP in engine/backends/cpu.py. It runs in the sweeps first, first + every, ... below last.
struct Step {
  void (*stage)(const Chain&, const void*, int, uint32, int, int);
  const char* parts;
  int64 part_size;
  uint32 salt;
  int first, last, every;
};

// Subnormal numbers cost a hundred cycles each, and CUDA flushes them too.
class FlushSubnormals {
#if defined(__x86_64__)
  unsigned saved = _mm_getcsr();

 public:
  FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

// Stages last microseconds, too short for a sleeping wait.
class Barrier {
  std::atomic<int> waiting{0}, generation{0};

 public:
  void wait(int threads) {
    int now = generation.load();
    if (++waiting == threads) {
      waiting = 0;
      ++generation;
    }
    for (int spins = 0; generation.load() == now; ++spins) {
      if (spins > 2000) std::this_thread::yield();
    }
  }
};

struct Job {
  const Chain* chains;
  int n_chains;
  const Step* steps;
  int n_steps, start, stop;
  Barrier barrier{};

  void run(int thread, int threads) {
    [[maybe_unused]] FlushSubnormals flush;
    for (int chain = 0; chain < n_chains; ++chain) run_chain(chain, thread, threads);
  }

  void run_chain(int number, int thread, int threads) {
    const Chain& chain = chains[number];
    if (halted(chain, threads)) return;
    for (int sweep = start; sweep < stop; ++sweep) {
      for (const Step* step = steps; step < steps + n_steps; ++step) {
        if (sweep < step->first || sweep >= step->last) continue;
        if (step->every > 1 && (sweep - step->first) % step->every) continue;
        step->stage(chain, step->parts + number * step->part_size, sweep, step->salt, thread, threads);
        if (halted(chain, threads)) return;
      }
    }
  }

  // The second wait keeps the next stage from raising the flag before every thread has read it.
  bool halted(const Chain& chain, int threads) {
    if (threads > 1) barrier.wait(threads);
    bool result = chain.wanted_atoms[0];
    if (threads > 1) barrier.wait(threads);
    return result;
  }
};

}  // namespace

EXPORT void run_sweeps(const Chain* chains, int n_chains, const Step* steps, int n_steps, int start, int stop,
                       int threads) {
  std::vector<Step> live;
  for (const Step* step = steps; step < steps + n_steps; ++step) {
    if (step->first < stop && step->last > start) live.push_back(*step);
  }
  Job job{chains, n_chains, live.data(), int(live.size()), start, stop};
  std::atomic<int> started{0};
  std::vector<std::thread> others;
  try {
    for (int thread = 1; thread < threads; ++thread) {
      others.emplace_back([&, thread] {
        while (!started) std::this_thread::yield();
        job.run(thread, started);
      });
    }
  } catch (const std::system_error&) {
    // The draws are the same with the threads that did start.
  }
  started = int(others.size()) + 1;
  job.run(0, started);
  for (std::thread& other : others) other.join();
}
