// What the truncated priors share: fresh jumps by thinning, and the share of the mass left in the dust.
#pragma once

#include "core/stage.cuh"

constexpr int kNoRoom = -1;

// Thins a Poisson process with `expected` points. propose(place, uniform) gives the log jump of the point
// at a uniform `place` in (0, 1), or kLogZero to drop it. The jumps kept go to log_jumps[first], ... in no
// order. Syncs, and returns their end or kNoRoom.
template <class Propose>
DEVICE int thin_jumps(Team team, Key key, const Chain& chain, double expected, Array<float> proposals,
                      Array<float> log_jumps, int first, Propose propose) {
  int count = Random{key.child(0)}.poisson(expected);
  if (!chain.has_room(team, first + count)) return kNoRoom;
  for (Lanes at : team.lanes(count)) {
    Words<U32> bits = threefry(key.child(1), to_unsigned(at.index()), 0);
    at.store(proposals, propose(unit_interval(bits.a), unit_interval(bits.b)));
  }
  team.sync();
  return first + team.compact(
                     {0, count}, [&](int i) { return proposals[i] > kLogZero; },
                     [&](int i, int rank) { log_jumps[first + rank] = proposals[i]; });
}

// log(e^log_dust + the sum of e^log_jumps[i] for i below `count`)
template <class T>
DEVICE double log_total_mass(Team team, Array<T> log_jumps, int count, double log_dust) {
  F64 top = splat(log_dust), sum = F64{};
  for (WideLanes at : team.wide(count)) {
    top = select(at.active() & (at.load(log_jumps) > top), at.load(log_jumps), top);
  }
  double largest = team.max(top);
  for (WideLanes at : team.wide(count)) sum += at.keep(exp(at.load(log_jumps) - largest));
  return largest + log(team.sum(sum) + exp(log_dust - largest));
}

// The dust's largest share of the mass of any of `groups`.
DEVICE float largest_dust_share(Team team, const Chain& chain, Range groups) {
  F32 largest = F32{};
  for (Lanes at : team.lanes(groups)) {
    F32 log_dust = at.load(chain.log_dust), total = splat(1.0f);
    for (int atom = 0; atom < chain.n_atoms[0]; ++atom) {
      total += exp(smaller(at.load(chain.log_weights_of(atom)) - log_dust, splat(60.0f)));
    }
    largest = larger(at.keep(1.0f / total), largest);
  }
  return team.max(largest);
}

// Joins the blocks' results of largest_dust_share.
DEVICE float largest_of_blocks(Team team, const Chain& chain, Array<float> shares) {
  F32 largest = F32{};
  for (Lanes at : team.lanes(chain.n_blocks)) largest = larger(at.load(shares), largest);
  return team.max(largest);
}
