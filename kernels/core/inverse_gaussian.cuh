// Variates of the inverse Gaussian family, as logarithms.
#pragma once

#include "core/random.cuh"

// asinh |x|
DEVICE F32 arcsinh_of_size(F32 x) { return log1p(fabs(x) + x * x / (1.0f + sqrt(1.0f + x * x))); }

// Of mean 1 and this shape (Michael, Schucany and Haas, "Generating random variates using transformations
// with multiple roots").
DEVICE F32 draw_log_inverse_gaussian(Key key, I32 index, F32 shape) {
  Words<U32> bits = threefry(key, to_unsigned(index), 0);
  F32 root = 2.0f * arcsinh_of_size(0.5f * standard_normal(bits.a) / sqrt(shape));
  return select(unit_interval(bits.b) * (1.0f + exp(root)) < 1.0f, root, -root);
}

// From the density exp(order y - z cosh y), for a positive order: the logarithm of a generalised inverse
// Gaussian variate. It is log-concave, so the envelope is level about the mode and then follows two tangents
// (Devroye, "Random variate generation for the generalized inverse Gaussian distribution").
DEVICE_CALL F64 draw_log_generalised_inverse_gaussian(Key key, WideI32 index, F64 order, F64 z) {
  F64 curvature = sqrt(z * z + order * order), excess = z * z / (curvature + order);
  // Of the log density, at a distance x from the mode where e^x = 1 + rise.
  auto fall = [&](F64 x, F64 rise) { return 0.5 * excess * rise * rise / (1.0 + rise) + order * (rise - x); };
  auto arccosh_past_one = [](F64 x) { return log1p(x + sqrt(x * (x + 2.0))); };
  struct Tail {
    F64 edge, scale;  // signed
  };
  auto tangent_at = [&](F64 x) -> Tail {
    F64 rise = expm1(x), scale = 1.0 / (rise * (0.5 * excess * (2.0 + rise) / (1.0 + rise) + order));
    return {x - fall(x, rise) * scale, scale};
  };
  // The tangents touch where the fall is about one.
  F64 by_excess = arccosh_past_one(1.0 / excess), by_order = 1.0 / order + sqrt(2.0 / order);
  Tail left = tangent_at(-select(by_excess < by_order, by_excess, by_order));
  Tail right = tangent_at(arccosh_past_one(1.0 / curvature));
  F64 first = left.edge + left.scale, last = right.edge + right.scale, value = F64{};
  WideMask pending = order > 0.0;
  for (int attempt = 0; any_lane(pending); ++attempt) {
    UniformPair u = draw_uniform_pair(key.child(attempt), index);
    F64 x = first + (last - first) * u.first;
    WideMask is_left = x < left.edge, in_tail = is_left | (x > right.edge);
    F64 edge = select(is_left, left.edge, right.edge), scale = select(is_left, left.scale, right.scale);
    F64 height = select(in_tail, 1.0 - (x - edge) / scale, 1.0);
    x = select(in_tail, edge - scale * log(height), x);
    value = select(pending, x, value);
    pending = pending & (u.second * height > exp(-fall(x, expm1(x))));
  }
  return log((order + curvature) / z) + value;
}
