// The atoms along a trajectory. The last two, if they are a pair, are held as a centre and an offset:
//
//   atom = centre -+ progress reach unit offset
//
// At a progress of zero the offset is standard normal and the centre is from the base measure; at one, both
// atoms are, and the offset is held in by the chance that a merge picks them.
// A mean whose unit is its atom's sd has the kinetic energy p^2 variance / 2, whose flow is explicit.
#pragma once

#include "samplers/moves/pairs.cuh"

// The share of what its rows would tell of an atom, were their labels known, that is taken for its mass.
constexpr float kTold = 0.5f;

template <class Space>
struct MovingAtoms {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Space& space;
  int count, pair;  // as in MovingCells
  float reach;

  enum { kPosition, kMomentum, kAtom, kGradient, kBaseGradient };
  DEVICE Points points(int number) const { return moves.points(chain, moves.atom_work, number); }
  DEVICE bool has_pair() const { return pair < count; }
  DEVICE Mask is_offset(WholeLanes at) const { return at.index() > pair; }

  // From the centre to an atom, for each unit of the offset, at a progress of one.
  DEVICE float spread(int c) const {
    Coordinate axis = space.coordinate(c);
    return reach * axis.unit * (axis.is_scaled ? exp(0.5f * points(kPosition)[c + 1][pair]) : 1.0f);
  }

  DEVICE float distance() const {
    float total = 0;
    for (int c = 0; c < moves.n_coordinates; ++c) total += square(points(kPosition)[c][pair + 1]);
    return total;
  }

  // One over the root of the mass, which is the information in an atom's share of the rows.
  DEVICE F32 speed(WholeLanes at, int c, float progress) const {
    Coordinate axis = space.coordinate(c);
    float rows = kTold * axis.rows / (has_pair() ? count - 1 + progress : count);
    float of_pair = rows * (1 + progress), of_offset = 1 + 0.5f * of_pair * square(progress * reach);
    F32 mass = (0.3f + axis.prior_rows + select(at.index() == pair, of_pair, rows)) / square(axis.unit);
    return 1.0f / sqrt(select(is_offset(at), of_offset, mass));
  }

  DEVICE_CALL void start(Key key, Points held, bool splits) const {
    Points position = points(kPosition);
    for (int c = moves.n_coordinates - 1; c >= 0; --c) {  // a scale comes after what it scales
      float centre = !has_pair() ? 0 : splits ? held[c][pair] : 0.5f * (held[c][pair] + held[c][pair + 1]);
      float offset = has_pair() && !splits ? (held[c][pair + 1] - centre) / spread(c) : 0;
      for (WholeLanes at : team.whole(count)) {
        Words<U32> bits = threefry(key.child(c), to_unsigned(at.index()), 0);
        F32 q = select(at.index() == pair, centre, at.load(held[c])), p = standard_normal(bits.a);
        q = select(is_offset(at), splits ? standard_normal(bits.b) : splat(offset), q);
        at.store(position[c], select(at.index() < count, q, 0.0f));
        if (space.coordinate(c).is_scaled)
          p *= select(is_offset(at), 1.0f, exp(-0.5f * at.load(position[c + 1])));
        at.store(points(kMomentum)[c], p);
      }
      team.sync();
    }
  }

  DEVICE void drift(float time, float progress) const {
    Points position = points(kPosition), momentum = points(kMomentum);
    for (WholeLanes at : team.whole(count)) {
      for (int c = 0; c < moves.n_coordinates; ++c) {
        F32 p = at.load(momentum[c]), step = time * speed(at, c, progress) * p;
        if (!space.coordinate(c).is_scaled) {
          at.store(position[c], at.load(position[c]) + step);
          continue;
        }
        F32 half = 0.5f * time * speed(at, c + 1, progress), p_scale = at.load(momentum[c + 1]);
        F32 scale = at.load(position[c + 1]) + half * p_scale,
            variance = select(is_offset(at), 1.0f, exp(scale));
        at.store(position[c], at.load(position[c]) + step * variance);
        p_scale -= select(is_offset(at), 0.0f, half * variance * p * p);
        at.store(momentum[++c], p_scale);
        at.store(position[c], scale + half * p_scale);
      }
    }
    team.sync();
  }

  // Works out the atoms, and gives them to the likelihood from `first` on. Syncs.
  DEVICE void place(float progress, int first) const {
    Points position = points(kPosition);
    for (int c = 0; c < moves.n_coordinates; ++c) {
      float centre = has_pair() ? position[c][pair] : 0;
      float shift = has_pair() ? progress * spread(c) * position[c][pair + 1] : 0;
      for (WholeLanes at : team.whole(count)) {
        F32 of_pair = select(is_offset(at), centre + shift, centre - shift);
        at.store(points(kAtom)[c], select(at.index() < pair, at.load(position[c]), of_pair));
      }
    }
    team.sync();
    space.write(points(kAtom), count, first);
    team.sync();
  }

  // After the likelihood's gradient is in kGradient.
  DEVICE void kick(float time, float progress) const {
    Points gradient = points(kGradient), position = points(kPosition), momentum = points(kMomentum);
    for (WholeLanes at : team.whole(count)) {
      space.log_base(Lanes{at.first, SplitMerge::padded(count)}, points(kAtom), points(kBaseGradient));
      F32 power = select(at.index() < pair, 1.0f, 0.5f + 0.5f * progress);
      for (int c = 0; c < moves.n_coordinates; ++c) {
        at.store(gradient[c], at.load(gradient[c]) + power * at.load(points(kBaseGradient)[c]));
      }
    }
    team.sync();
    // What a scale gets from the coordinate before it: through its kinetic energy, and the pair's spread.
    float tether =
        has_pair() ? 1 - progress + progress * 2 * kClosenessPower / (2 * moves.n_coordinates + distance())
                   : 0;
    float through_mass = 0, through_spread = 0;
    for (int c = 0; c < moves.n_coordinates; ++c) {
      float on_centre = 0, on_offset = 0, offset = 0, apart = 0;
      if (has_pair()) {
        offset = position[c][pair + 1],
        apart = progress * spread(c) * (gradient[c][pair + 1] - gradient[c][pair]);
        on_centre = gradient[c][pair] + gradient[c][pair + 1] + through_spread;
        on_offset = apart - tether * offset;
      }
      for (WholeLanes at : team.whole(count)) {
        F32 force = select(at.index() == pair, on_centre, at.load(gradient[c])) + through_mass;
        force = select(is_offset(at), on_offset, force);
        at.store(momentum[c], at.load(momentum[c]) + time * speed(at, c, progress) * force);
      }
      bool is_scaled = space.coordinate(c).is_scaled;
      through_mass = is_scaled ? 0.5f : 0,
      through_spread = is_scaled ? 0.5f * (apart * offset + progress) : 0;
    }
    team.sync();
  }

  // The log density of the positions and momenta. Between the ends it only serves to give up early.
  DEVICE_CALL double log_density(float progress) const {
    Points position = points(kPosition);
    F32 total = F32{};
    for (Lanes at : team.lanes(count)) {
      Mask offset = at.index() > pair;
      F32 power = select(at.index() < pair, 1.0f, 0.5f + 0.5f * progress);
      F32 base = space.log_base(at, points(kAtom), points(kBaseGradient)), normal = F32{}, kinetic = F32{};
      for (int c = 0; c < moves.n_coordinates; ++c) {
        F32 scale = space.coordinate(c).is_scaled ? select(offset, 0.0f, at.load(position[c + 1])) : F32{};
        kinetic += square(at.load(points(kMomentum)[c]) * exp(0.5f * scale)) - scale;
        normal -= 0.5f * (square(at.load(position[c])) + float(kLogTwoPi));
      }
      total += at.keep(power * base + select(offset, (1 - progress) * normal, 0.0f) - 0.5f * kinetic);
    }
    double log_jacobian = 0;
    for (int c = 0; has_pair() && c < moves.n_coordinates; ++c) log_jacobian += log(2.0 * spread(c));
    // At the end, Pairs::log_odds has the closeness.
    double tethered =
        has_pair() && progress < 1 ? -kClosenessPower * log1p(distance() / (2.0 * moves.n_coordinates)) : 0;
    return team.sum(total) + progress * (log_jacobian + tethered);
  }
};
