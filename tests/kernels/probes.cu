// Lays bare the variates and special functions. A probe maps the numbers x[i] and y[i] to out[i].
#include "core/inverse_gaussian.cuh"

struct Probe {
  Team team;
  Key key;
  Range range;
  Array<double> x, y, out;
  Array<float> narrow;
};

// Float32 lanes take x and give their result through `narrow`.
template <class Function>
DEVICE void in_lanes(Probe p, Function function) {
  for (int i : p.team.each(p.range)) p.narrow[i] = float(p.x[i]);
  p.team.sync();
  for (Lanes at : p.team.lanes(p.range)) at.store(p.narrow, function(at.load(p.narrow), at.index()));
  p.team.sync();
  for (int i : p.team.each(p.range)) p.out[i] = p.narrow[i];
}
template <class Function>
DEVICE void in_wide_lanes(Probe p, Function function) {
  for (WideLanes at : p.team.wide(p.range)) at.store(p.out, function(at.load(p.x), at.load(p.y), at.index()));
}
template <class Function>
DEVICE void in_scalars(Probe p, Function function) {
  for (int i : p.team.each(p.range)) {
    Random random{p.key, uint32(i)};
    p.out[i] = function(p.x[i], p.y[i], random);
  }
}

#define LANES(name, ...) \
  if (which == number++) in_lanes(p, [&](F32 x, I32 index) { return __VA_ARGS__; })
#define WIDE(name, ...) \
  if (which == number++) in_wide_lanes(p, [&](F64 x, F64 y, WideI32 index) { return __VA_ARGS__; })
#define SCALAR(name, ...) \
  if (which == number++) in_scalars(p, [&](double x, double y, Random& random) { return __VA_ARGS__; })

// probes.py numbers these by their order.
DEVICE void run_probe(Probe p, int which) {
  int number = 0;
  SCALAR(first_word, threefry(p.key, uint32(x), uint32(y)).a);
  SCALAR(second_word, threefry(p.key, uint32(x), uint32(y)).b);
  LANES(uniform32, draw_uniform(p.key, index));
  LANES(child_uniform32, draw_uniform(p.key.child(0), index));
  LANES(normal32, draw_normal(p.key, index));
  LANES(log_gamma_variate32, draw_log_gamma(p.key, index, x));
  LANES(log_inverse_gaussian32, draw_log_inverse_gaussian(p.key, index, x));
  WIDE(log_generalised_inverse_gaussian, draw_log_generalised_inverse_gaussian(p.key, index, x, y));
  WIDE(first_uniform, draw_uniform_pair(p.key, index).first);
  WIDE(second_uniform, draw_uniform_pair(p.key, index).second);
  SCALAR(uniform, random.uniform());
  SCALAR(next_uniform, (random.uniform(), random.uniform()));
  SCALAR(below, random.below(int(x)));
  SCALAR(exponential, random.exponential());
  SCALAR(normal, random.normal());
  SCALAR(gamma, random.gamma(x));
  SCALAR(log_of_gamma, random.log_of_gamma(x));
  SCALAR(log_of_beta, random.log_of_beta(x, y));
  SCALAR(poisson, random.poisson(x));
  SCALAR(binomial, random.binomial(int(x), y));

  LANES(exp32, exp(x));
  LANES(fast_exp32, fast_exp(x));
  LANES(log32, log(x));
  LANES(log1p32, log1p(x));
  LANES(softplus32, softplus(x));
  LANES(normal_quantile32, lower_normal_quantile(x));
  WIDE(exp, exp(x));
  WIDE(expm1, expm1(x));
  WIDE(log, log(x));
  WIDE(log1p, log1p(x));
  WIDE(softplus, softplus(x));
  WIDE(log_add, log_add(x, y));
  WIDE(log_gamma, log_gamma(x));
  WIDE(log_rising, log_rising(x, y));
  SCALAR(scalar_log_gamma, log_gamma(x));
  SCALAR(team_max, p.team.max(x));
}

#ifdef GPUBNP_CUDA
extern "C" __global__ void probe(int which, uint64 key, int n, double* x, double* y, double* out,
                                 float* narrow) {
  int share = 1000, first = blockIdx.x * share;
  Range range{first, first + share < n ? first + share : n};
  run_probe({Team{int(threadIdx.x)}, {key}, range, {x, n}, {y, n}, {out, n}, {narrow, n}}, which);
}
#else
extern "C" void probe(int which, uint64 key, int n, double* x, double* y, double* out, float* narrow) {
  run_probe({Team{}, {key}, {0, n}, {x, n}, {y, n}, {out, n}, {narrow, n}}, which);
}
#endif
