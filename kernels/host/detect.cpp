// Tells which build of the kernels this processor can run.

// 2 for AVX-512, 1 for AVX2 and 0 otherwise.
extern "C" __attribute__((visibility("default"))) int best_instruction_set() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
              __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"));
#else
  return 0;
#endif
}
