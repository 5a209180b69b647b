// A stage is a function  void name(Task, const Chain&, const Part&),  where Part is the struct of a prior,
// a likelihood or a helper. STAGE(name, Part, domain) exports it. It then runs once for each chain, or for
// each of a chain's tiles or blocks, in any order; all tasks of a stage end before the next stage starts.
#pragma once

#include "core/chain.cuh"

struct Task {
  Team team;
  int index;  // of the tile or block
  int sweep;
  Key stage_key;

  // A key for each stream, which all of a chain's tasks share in this sweep and stage.
  DEVICE Key key(int stream) const { return stage_key.child(stream); }
  DEVICE Random random(int stream, int index = 0) const { return {key(stream), uint32(index)}; }
};

DEVICE int per_chain(const Chain&) { return 1; }
DEVICE int per_tile(const Chain& chain) { return chain.n_tiles; }
DEVICE int per_block(const Chain& chain) { return chain.n_blocks; }

// `salt` tells the steps of a sweep apart.
DEVICE Key stage_key(const Chain& chain, int sweep, uint32 salt) {
  return Key{chain.key}.child(uint64(sweep) << 32 | salt);
}

#include "team/entry.cuh"
