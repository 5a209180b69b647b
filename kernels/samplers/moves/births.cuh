// Sudden births and deaths of the atoms of `hmfm`, with the labels summed out, for states with many atoms.
//
// There an atom has few rows and near neighbours, so some can come and go with nothing else moving. A run of
// attempts shares the rows' mixture densities, and each costs as much as one atom of an allocation. A new
// atom is drawn near an old one, and its weights from the prior.
#pragma once

#include "core/inverse_gaussian.cuh"
#include "core/mixture.cuh"
#include "core/weights.cuh"
#include "samplers/moves/split_merge_arrays.cuh"

constexpr float kBandwidth = 0.7f;  // from an old atom to a new one, in the units of the coordinates
// No atom comes or goes that has a greater share of a row or a group, since float32 loses what is left.
constexpr float kMostShare = 0.999f;

template <class Rows, class Space, class Part>
struct Births {
  Team team;
  const Chain& chain;
  const SplitMerge& moves;
  const Part& part;
  Space space{team, chain, part};
  int count = chain.n_atoms[0], n_born = 0;
  Points held = moves.points(chain, moves.held_atoms), one = moves.points(chain, moves.atom_work);

  DEVICE void prepare() const {
    space.read(held, count);
    for (Lanes at : team.lanes(chain.n_rows)) {
      Rows rows(chain, part, at);
      SortedIndex group(at, chain.row_group);
      at.store(moves.log_mixture, log_sum_of(team, moves.row_terms, count, [&](int m) {
                 return group.lookup(chain.log_weights_of(m)) + rows.log_density(m);
               }));
    }
    for (Lanes at : team.lanes(chain.n_groups)) {
      at.store(moves.log_total, log_sum_of(team, moves.row_terms, count,
                                           [&](int m) { return at.load(chain.log_weights_of(m)); }));
    }
    team.sync();
  }

  DEVICE F32 bandwidth(int c, F32 next_coordinate) const {
    Coordinate axis = space.coordinate(c);
    return kBandwidth * axis.unit * (axis.is_scaled ? exp(0.5f * next_coordinate) : splat(1.0f));
  }
  DEVICE int after(int c) const { return c + space.coordinate(c).is_scaled; }

  // Puts it in the first spare place.
  DEVICE void draw_atom(Key key, int parent) const {
    for (int c = 0; c < moves.n_coordinates; ++c) {
      for (Lanes at : team.lanes(1)) {
        F32 noise = standard_normal(threefry(key.child(c), to_unsigned(at.index()), 0).a);
        F32 x = held[c][parent] + noise * bandwidth(c, splat(held[after(c)][parent]));
        at.store(one[c], x), at.store(held[c].from(count), x);
      }
    }
    team.sync();
    space.write(one, 1, count);
    draw_weights(key.child(moves.n_coordinates));
    team.sync();
  }

  // Gamma weights have lost their scale, so the new share of group j is Beta(gamma_j, M gamma_j).
  DEVICE void draw_weights(Key key) const {
    for (WideLanes at : team.wide(chain.n_groups)) {
      at.store(moves.shapes, at.load(moves.prior->gamma));
      at.store(moves.shapes.from(chain.n_groups), at.load(moves.prior->gamma) * double(count));
    }
    team.sync();
    if (moves.prior->is_inverse_gaussian) {
      for (Lanes at : team.lanes(chain.n_groups))
        at.store(chain.log_weights_of(count),
                 draw_log_inverse_gaussian(key, at.index(), at.load(moves.shapes)));
      return;
    }
    draw_log_gammas(team, key, moves.shapes, {0, 2 * chain.n_groups});
    team.sync();
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 log_odds = at.load(moves.shapes) - at.load(moves.shapes.from(chain.n_groups));
      at.store(chain.log_weights_of(count), at.load(moves.log_total) + log_odds);
    }
  }

  // Of the state with this atom to the state with the others alone: the prior over the proposal.
  DEVICE double log_odds(int atom) const {
    F32 near = F32{}, base = F32{};
    for (int c : team.each(moves.n_coordinates)) one[c][0] = held[c][atom];
    team.sync();
    for (Lanes at : team.lanes(1))
      base = at.keep(space.log_base(at, one, moves.points(chain, moves.atom_work, 1)));
    float log_base = team.sum(base);
    for (Lanes at : team.lanes(count)) {
      F32 log_density = splat(-0.5f * float(kLogTwoPi) * float(moves.n_coordinates) - log_base);
      for (int c = 0; c < moves.n_coordinates; ++c) {
        F32 sd = bandwidth(c, at.load(held[after(c)]));
        log_density -= 0.5f * square((at.load(held[c]) - held[c][atom]) / sd) + log(sd);
      }
      near += at.keep(select(at.index() == atom, 0.0f, exp(log_density)));
    }
    // The prior of M gives q(M + 1) / q(M), and the choice of a parent M.
    return log(moves.prior->growth(count - (atom < count)) / team.sum(near));
  }

  // What adding the atom, or with a `sign` of -1 removing it, adds to the log likelihood. It applies that to
  // the mixture if told to.
  DEVICE_CALL double gain(int atom, float sign, bool applies) const {
    F32 total = F32{}, refused = F32{};
    float most = sign > 0 ? kMostShare / (1 - kMostShare) : kMostShare;
    auto change = [&](Lanes at, Array<float> log_sums, F32 log_term) INLINED {
      F32 log_sum = at.load(log_sums), ratio = exp(log_term - log_sum);
      F32 step = log(1.0f + sign * smaller(ratio, splat(most)));
      refused += at.keep(select(ratio < most, 0.0f, 1.0f));
      if (applies) at.store(log_sums, log_sum + step);
      return at.keep(step);
    };
    Array<float> log_weights = chain.log_weights_of(atom);
    for (Lanes at : team.lanes(chain.n_rows)) {
      F32 log_weight = SortedIndex(at, chain.row_group).lookup(log_weights);
      total += change(at, moves.log_mixture, log_weight + Rows(chain, part, at).log_density(atom));
    }
    for (Lanes at : team.lanes(chain.n_groups)) {
      F32 size = to_float(at.load(chain.group_start.from(1)) - at.load(chain.group_start));
      total -= size * change(at, moves.log_total, at.load(log_weights));
    }
    return team.sum(refused) == 0 ? team.sum(total) : -1e300;
  }

  DEVICE void attempt(Random& random, Key key) {
    bool is_birth = random.uniform() < 0.5;
    int chosen = random.below(count), atom = is_birth ? count : chosen;
    if ((!is_birth && count == moves.many_atoms) || !moves.prior->allows(is_birth ? count + 1 : count - 1))
      return;
    if (is_birth) draw_atom(key, chosen);
    float sign = is_birth ? 1 : -1;
    double odds = log_odds(atom);
    if (!(fabs(odds) < 50 && sign * odds + gain(atom, sign, false) > -random.exponential())) return;
    gain(atom, sign, true);
    count += int(sign), n_born += is_birth;
    team.sync();
    if (is_birth) return;
    for (int c : team.each(moves.n_coordinates)) held[c][atom] = held[c][count];
    for (Lanes at : team.lanes(chain.n_groups))
      at.store(chain.log_weights_of(atom), at.load(chain.log_weights_of(count)));
    team.sync();
    space.write(held, count, 0);
    team.sync();
  }
};

// No attempt leaves the states of many atoms, so the others may be passed over.
template <class Rows, class Space, class Part>
DEVICE void attempt_births(Task task, const Chain& chain, const SplitMerge& moves) {
  if (chain.n_atoms[0] < moves.many_atoms) return;
  Births<Rows, Space, Part> births{task.team, chain, moves, *static_cast<const Part*>(moves.likelihood)};
  births.prepare();
  Random random = task.random(0);
  for (int attempt = 0; attempt < moves.n_births; ++attempt) {
    if (!chain.has_room(task.team, births.count + 1)) return;
    births.attempt(random, task.key(1 + attempt));
  }
  if (task.sweep < moves.tuning) task.team.write(chain.n_added[0], chain.n_added[0] + births.n_born);
  task.team.write(chain.n_atoms[0], births.count);
  task.team.write(moves.prior->n_components[0], births.count);
}
