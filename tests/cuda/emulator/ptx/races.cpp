// Finds two accesses to one place, of which one writes, that nothing puts in order. Within a launch only a
// barrier orders the lanes of a warp, and nothing orders two warps.
#include "races.h"

#include <array>
#include <cstdint>
#include <unordered_map>

#include "warps.h"

namespace {

constexpr int kPageCells = 128, kRecent = 256, kManyWarps = -1;

// The latest writes, or reads, of a place.
struct Latest {
  int warp, epoch, site;  // a warp of zero means that there were none
  uint32_t lanes;

  bool races_with(const Latest& now) const {
    return warp && (warp != now.warp || (epoch == now.epoch && lanes != now.lanes));
  }
  void add(Latest now) {
    if (warp && warp != now.warp) now.warp = kManyWarps;
    if (warp == now.warp && epoch == now.epoch) now.lanes |= lanes;
    *this = now;
  }
};

struct Cell {
  Latest writes, reads;
  bool is_atomic, is_cached;
};

using Page = std::array<Cell, kPageCells>;
std::unordered_map<uint64_t, Page> pages;
std::array<std::pair<uint64_t, Page*>, kRecent> recent;

Cell& cell(uint64_t key) {
  auto& [number, page] = recent[key / kPageCells % kRecent];
  if (!page || number != key / kPageCells) number = key / kPageCells, page = &pages[number];
  return (*page)[key % kPageCells];
}

void check(Cell& place, Access access, const Latest& now) {
  bool is_atomic = access == Access::kAtomic, writes = is_atomic || access == Access::kWrite;
  place.is_cached |= access == Access::kCachedRead;
  if (place.writes.races_with(now) && !(is_atomic && place.is_atomic))
    report_fault("a race between a write at @%d and @%d", place.writes.site, now.site);
  if (writes && place.reads.races_with(now))
    report_fault("a race between a read at @%d and a write at @%d", place.reads.site, now.site);
  (writes ? place.writes : place.reads).add(now);
  if (writes) place.is_atomic = is_atomic;
  if (place.is_cached && place.writes.warp)
    report_fault("a race between a cached read at @%d and a write at @%d", place.reads.site,
                 place.writes.site);
}

}  // namespace

void note_access(Access access, const void* address, int size, int epoch, int site) {
  int thread = blockIdx.x * ((blockDim.x + 31) / 32 * 32) + threadIdx.x;
  Latest now{1 + thread / 32, epoch, site, 1u << thread % 32};
  // Elements narrower than a word have cells of their own.
  if (size < 4) return check(cell(~uint64_t(address)), access, now);
  for (int i = 0; i < size; i += 4) check(cell((uint64_t(address) + i) / 4), access, now);
}

extern "C" void forget_accesses() {
  pages.clear();
  recent = {};
}
