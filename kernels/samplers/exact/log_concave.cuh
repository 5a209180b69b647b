// Laws on the integers low, ..., high whose log mass is concave. Scalar code, at a cost of log(high - low).
#pragma once

#include "core/random.cuh"

// The first i in [low, end) at which holds(i), or `end`. It must hold from there on.
template <class Holds>
DEVICE int first_where(int low, int end, Holds holds) {
  while (low < end) {
    int middle = low + (end - low) / 2;
    if (holds(middle)) {
      end = middle;
    } else {
      low = middle + 1;
    }
  }
  return low;
}

// The highest log mass, and the integers whose log mass is within `depth` of it.
struct Summit {
  int mode;
  double height;
  Range span;
};

template <class LogMass>
DEVICE Summit summit_of(int low, int high, double depth, LogMass log_mass) {
  int mode = first_where(low, high, [&](int i) { return log_mass(i + 1) <= log_mass(i); });
  double height = log_mass(mode);
  int begin = first_where(low, mode, [&](int i) { return log_mass(i) > height - depth; });
  int end = first_where(mode + 1, high + 1, [&](int i) { return log_mass(i) <= height - depth; });
  return {mode, height, {begin, end}};
}

// By rejection. The envelope is level about the mode, and beyond that follows the chords from the mode.
template <class LogMass>
DEVICE int draw_log_concave(Random& random, int low, int high, LogMass log_mass) {
  if (low == high) return low;
  Summit top = summit_of(low, high, 1.0, log_mass);
  struct Tail {
    int first;
    double drop, decay, mass;
  };
  auto tail_from = [&](int first) -> Tail {
    if (first < low || first > high) return {first, 0, 1, 0};
    double drop = top.height - log_mass(first), decay = drop / fabs(double(first - top.mode));
    return {first, drop, decay, -exp(-drop) / expm1(-decay)};
  };
  Tail left = tail_from(top.span.begin - 1), right = tail_from(top.span.end);
  for (;;) {
    double place = random.uniform() * (top.span.size() + left.mass + right.mass) - top.span.size();
    double point = top.span.end + floor(place), envelope = top.height;
    if (place >= 0) {
      Tail tail = place < left.mass ? left : right;
      double steps = floor(random.exponential() / tail.decay);
      point = tail.first + (place < left.mass ? -steps : steps);
      envelope -= tail.drop + steps * tail.decay;
    }
    if (point < low || point > high) continue;
    if (!(log_mass(int(point)) < envelope - random.exponential())) return int(point);
  }
}
