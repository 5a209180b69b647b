// Several turns of a team loop at once. They share the loads of an atom, and a core works on one while it
// waits for another.
#pragma once

#include "team/team.cuh"

template <class T, int n>
struct Several {
  T items[n];

  DEVICE T& operator[](int turn) { return items[turn]; }
  DEVICE const T& operator[](int turn) const { return items[turn]; }
};

template <int... turn>
struct Turns {
  static constexpr int kCount = sizeof...(turn);
  int first, width;  // of the first turn

  DEVICE Lanes operator[](int i) const { return {first + i * kLanes, first + i * kLanes + width}; }

  template <class Body>
  DEVICE void each(Body body) const {
    (body(turn), ...);
  }
  template <class Make>
  DEVICE auto map(Make make) const {
    return Several<decltype(make(0)), kCount>{{make(turn)...}};
  }
  template <class T>
  DEVICE auto all(T value) const {
    return map([&](int) { return value; });
  }
  template <class T>
  DEVICE auto load(Array<T> array) const {
    return map([&](int i) { return (*this)[i].load(array); });
  }
  template <class T, class V>
  DEVICE void store(Array<T> array, Several<V, kCount> values) const {
    each([&](int i) { (*this)[i].store(array, values[i]); });
  }
};

using ManyTurns = Turns<0, 1, 2, 3>;

// body(turns) for all turns of team.lanes(range), several at a time unless each needs many registers.
template <bool together = true, class Body>
DEVICE void in_turns(Team team, Range range, Body body) {
  constexpr int step = ManyTurns::kCount * kLanes;
  if constexpr (together) {
    for (; range.size() >= step; range.begin += step) body(ManyTurns{team.lanes(range).first, kLanes});
  }
  for (Lanes at : team.lanes(range)) body(Turns<0>{at.first, at.end - at.first});
}
