// One lane's run of a kernel. CASES has the meanings of the program's opcodes.
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "races.h"
#include "warps.h"

#define INLINE __attribute__((always_inline)) inline

namespace {

struct Instruction {
  int opcode, guard, wanted, offset, slots[5];
};

struct Start {
  const Instruction* code;
  char* lanes;
  int64_t lane_bytes, entry;
};

template <class T>
T rounded(int mode, T a, T b, T c) {
  volatile T first = a;
  std::fesetround(mode);
  volatile T result = std::fma(first, b, c);
  std::fesetround(FE_TONEAREST);
  return result;
}

template <class T>
T saturated(double x) {
  using Limits = std::numeric_limits<T>;
  return x != x ? 0 : x >= double(Limits::max()) ? Limits::max() : x <= Limits::min() ? Limits::min() : T(x);
}

struct Lane {
  const Instruction* code;
  uint64_t *slots, n_bytes;
  int lane, epoch = 0, site = 0, carry = 0;
  const Instruction* now = nullptr;

  template <class T>
  INLINE T get(int operand) const {
    std::conditional_t<std::is_same_v<T, bool>, uint8_t, T> value;
    std::memcpy(&value, slots + now->slots[operand], sizeof value);
    return value;
  }
  // An integer is extended to the whole slot, since a register may be wider than what is put in it.
  template <class T>
  INLINE void put(int operand, T value) const {
    uint64_t bits = 0;
    if constexpr (std::numeric_limits<T>::is_integer) {
      bits = uint64_t(value);
    } else {
      std::memcpy(&bits, &value, sizeof value);
    }
    slots[now->slots[operand]] = bits;
  }
  INLINE unsigned shift(int operand) const { return get<unsigned>(operand); }
  INLINE uint64_t ones(int operand) const {
    return shift(operand) < 64 ? (1ull << shift(operand)) - 1 : ~0ull;
  }
  INLINE uint32_t carrying(uint64_t sum) {
    carry = sum >> 32 != 0;
    return uint32_t(sum);
  }
  template <class T>
  INLINE T divisor(T x) const {
    if (!x) report_fault("an integer is divided by zero at @%d", site);
    return x;
  }

  template <class T>
  INLINE T* place(int alignment) const {
    uint64_t address = get<uint64_t>(1) + now->offset;
    if (address & (alignment - 1)) report_fault("a misaligned address at @%d", site);
    return reinterpret_cast<T*>(address);
  }
  INLINE void note(Access access, const void* address, int size) const {
    if (uint64_t(address) - uint64_t(slots) >= n_bytes) note_access(access, address, size, epoch, site);
  }
  template <class T>
  INLINE void load(Access access) const {
    T* from = place<T>(get<int>(2));
    note(access, from, sizeof(T));
    put<T>(0, *from);
  }
  // To write what is already there can change no result.
  template <class T>
  INLINE void store() const {
    T *to = place<T>(get<int>(2)), value = get<T>(0);
    if (std::memcmp(to, &value, sizeof value)) note(Access::kWrite, to, sizeof value);
    *to = value;
  }
  template <class T>
  INLINE void add_atomically() const {
    T *to = place<T>(sizeof(T)), old = *to;
    note(Access::kAtomic, to, sizeof old);
    *to += get<T>(2);
    put<T>(0, old);
  }

  INLINE void run(const Instruction* next) {
    for (;;) {
      now = next++;
      if (bool(uint8_t(slots[now->guard])) != now->wanted) continue;
      site = int(now - code);
      switch (now->opcode) { CASES }
    }
  }
};

}  // namespace

extern "C" void interpret(const char* packed) {
  Start start;
  std::memcpy(&start, packed, sizeof start);
  int lane = threadIdx.x % 32;
  auto slots = reinterpret_cast<uint64_t*>(start.lanes + lane * start.lane_bytes);
  slots[0] = threadIdx.x, slots[1] = blockIdx.x, slots[2] = blockDim.x;
  Lane{start.code, slots, uint64_t(start.lane_bytes), lane}.run(start.code + start.entry);
}
