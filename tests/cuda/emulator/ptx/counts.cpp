// Counts the visits to each basic block, in place of the watch for races. Between two meetings, a warp is
// taken to run a block as often as its busiest lane does: the lanes join again as soon as they can.
#include <algorithm>
#include <cstdint>
#include <vector>

#include "races.h"
#include "warps.h"

namespace {

// As BLOCK in counts.py.
struct Block {
  double instructions, near_cycles, far_cycles;
  double warp_visits, lane_visits;
};
struct Warp {
  double instructions, cycles;
};
struct Pending {
  int visits[32], far_visits, total;
};
struct Sector {
  uint64_t number;
  const Warp* reader;
};

Block* blocks;
Warp *warps, *warp;
std::vector<Pending> pending;  // since the last meeting
std::vector<int> visited;
std::vector<Sector> near_cache;
int lane, block_of[32];
bool has_missed[32];

void settle() {
  for (int index : visited) {
    Block& block = blocks[index];
    Pending& seen = pending[index];
    int visits = *std::max_element(seen.visits, seen.visits + 32), far = std::min(visits, seen.far_visits);
    block.warp_visits += visits, block.lane_visits += seen.total;
    warp->instructions += visits * block.instructions;
    warp->cycles += (visits - far) * block.near_cycles + far * block.far_cycles;
    seen = {};
  }
  visited.clear();
}

void visit(int index) {
  Warp* now = warps + blockIdx.x;
  if (now != warp || int(threadIdx.x) < lane) settle();  // the lanes take turns from meeting to meeting
  warp = now, lane = threadIdx.x, block_of[lane] = index, has_missed[lane] = false;
  if (!pending[index].total++) visited.push_back(index);
  ++pending[index].visits[lane];
}

}  // namespace

// A load is near if its warp has touched the same 32 bytes before.
void note_access(Access access, const void* address, int, int, int) {
  uint64_t number = uint64_t(address) / 32;
  Sector& sector = near_cache[number * 0x9e3779b97f4a7c15 >> 48];
  if (sector.number == number && sector.reader == warp) return;
  sector = {number, warp};
  if (access == Access::kWrite || has_missed[threadIdx.x]) return;
  has_missed[threadIdx.x] = true;
  ++pending[block_of[threadIdx.x]].far_visits;
}

extern "C" void start_counting(Block* all_blocks, int n_blocks, Warp* all_warps) {
  blocks = all_blocks, warps = all_warps;
  pending.assign(n_blocks, {}), near_cache.assign(1 << 16, {}), visited.clear();
}

extern "C" void end_counting() { settle(); }
