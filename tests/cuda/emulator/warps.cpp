// Runs a kernel's grid on the host. Each lane of a warp is a fiber, which runs alone until it meets the
// others at a barrier, shuffle or ballot. That is the furthest apart that a GPU may let them drift.
#include <setjmp.h>
#include <ucontext.h>

#include <cstdio>

#if defined(__x86_64__)
// Several times quicker than the library's, and a sweep makes thousands of switches.
using Place = void* [5];
#define MARK(place) __builtin_setjmp(place)
#define JUMP(place) __builtin_longjmp(place, 1)
#else
using Place = jmp_buf;
#define MARK(place) _setjmp(place)
#define JUMP(place) _longjmp(place, 1)
#endif

#include "warps.h"

// Without `noipa`, GCC lets a caller keep values in the registers that it sees no write to.
#define OPAQUE __attribute__((noinline, noipa))

Dimensions threadIdx, blockIdx, blockDim;

namespace {

constexpr int kLanes = 32, kHost = kLanes;
constexpr int kStackBytes = 1 << 18;

// The odd spacing keeps the tops of the stacks out of one set of the cache.
alignas(64) char stacks[kLanes][kStackBytes + 1088];
Place places[kLanes + 1];
bool has_fibers = false;
char fault[200];

void (*kernel)(const char*);
const char* arguments;
unsigned first_thread;
int turn, flip;  // the lane that runs is turn ^ flip
Meeting meeting;
// A lane that leaves one meeting may bring its value to the next before the others have read theirs.
unsigned long long values[2][kLanes];
int side;

[[noreturn]] __attribute__((noinline)) void jump(int to) { JUMP(places[to]); }

OPAQUE void pass(int from, int to) {
  if (!MARK(places[from])) jump(to);
}

template <class... Values>
[[noreturn]] void fail(const char* format, Values... details) {
  int length = std::snprintf(fault, sizeof fault, "block %u, thread %u: ", blockIdx.x, threadIdx.x);
  std::snprintf(fault + length, sizeof fault - length, format, details...);
  has_fibers = false;
  jump(kHost);
}

void fiber() {
  pass(turn, kHost);
  for (;;) {
    kernel(arguments);
    meet(Meeting::kExit, ~0u, 0);
  }
}

OPAQUE void make_fibers() {
  static ucontext_t context;
  for (turn = 0; turn < kLanes; ++turn) {
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[turn], context.uc_stack.ss_size = sizeof stacks[turn];
    makecontext(&context, fiber, 0);
    if (!MARK(places[kHost])) setcontext(&context);
  }
  has_fibers = true;
}

// A block of one thread needs no fiber.
OPAQUE void run_lone_thread() {
  threadIdx.x = 0;
  if (!MARK(places[kHost])) kernel(arguments);
}

}  // namespace

void report_fault(const char* format, int first, int second) { fail(format, first, second); }

void report_out_of_bounds(long long index, long long size) {
  fail("index %lld is outside an array of %lld", index, size);
}

const unsigned long long* meet(Meeting kind, unsigned mask, unsigned long long value) {
  static const char* const names[] = {"the end", "a barrier", "a shuffle", "a ballot"};
  if (mask != ~0u || blockDim.x < kLanes) fail("%s needs a whole warp", names[int(kind)]);
  if (turn == 0) meeting = kind, side ^= 1;
  if (kind != meeting) fail("the warp diverged, to %s and %s", names[int(meeting)], names[int(kind)]);
  unsigned long long* brought = values[side];
  if (kind == Meeting::kBallot) {
    brought[0] = (turn ? brought[0] : 0) | value << (turn ^ flip);
  } else {
    brought[turn ^ flip] = value;
  }
  int mine = turn;
  turn = (turn + 1) % kLanes;
  threadIdx.x = first_thread + (turn ^ flip);
  pass(mine, turn == 0 && kind == Meeting::kExit ? kHost : turn);
  return brought;
}

// Gives null, or what went wrong. `reverse` turns round the order of blocks, warps and lanes.
extern "C" const char* launch(void (*call)(const char*), const char* packed, int blocks, int threads,
                              int reverse) {
  if (!has_fibers) make_fibers();
  kernel = call, arguments = packed, blockDim.x = threads, flip = reverse ? kLanes - 1 : 0, fault[0] = 0;
  int warps = (threads + kLanes - 1) / kLanes;
  for (int i = 0; i < blocks * warps && !fault[0]; ++i) {
    int warp = reverse ? blocks * warps - 1 - i : i;
    blockIdx.x = warp / warps, first_thread = warp % warps * kLanes;
    turn = 0, threadIdx.x = first_thread + flip;
    threads == 1 ? run_lone_thread() : pass(kHost, 0);
  }
  return fault[0] ? fault : nullptr;
}
