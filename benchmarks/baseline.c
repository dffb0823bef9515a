/* BP pool by pool in float32, with the same odds trick and stopping rule as jgt's kernel.
 * The pools go in a fixed order, which needs fewer sweeps than a random one. */
#include <math.h>

static inline void update_pool(int size, const int *restrict members, float coupling,
                               float *restrict odds, float *restrict messages,
                               float *restrict cavity, float *restrict healthy) {
  float product = coupling;
#pragma omp simd reduction(* : product)
  for (int k = 0; k < size; k++) {
    cavity[k] = odds[members[k]] / messages[k];
    healthy[k] = cavity[k] / (1 + cavity[k]);
    product *= healthy[k];
  }
#pragma omp simd
  for (int k = 0; k < size; k++) {
    messages[k] = fmaxf(1 + product / healthy[k], 6e-8f);
    odds[members[k]] = cavity[k] * messages[k];
  }
}

/* The same in three passes, so that the arithmetic is vectorised apart from the indexing. */
static inline void update_pool_split(int size, const int *restrict members, float coupling,
                                     float *restrict odds, float *restrict messages,
                                     float *restrict cavity, float *restrict healthy) {
  float product = coupling;
  for (int k = 0; k < size; k++) cavity[k] = odds[members[k]];
#pragma omp simd reduction(* : product)
  for (int k = 0; k < size; k++) {
    cavity[k] /= messages[k];
    healthy[k] = cavity[k] / (1 + cavity[k]);
    product *= healthy[k];
  }
#pragma omp simd
  for (int k = 0; k < size; k++) {
    messages[k] = fmaxf(1 + product / healthy[k], 6e-8f);
    cavity[k] *= messages[k];
  }
  for (int k = 0; k < size; k++) odds[members[k]] = cavity[k];
}

/* `scratch` holds num_edges + 3 n floats. */
void decode(int trials, int n, int num_pools, int num_edges, const int *starts, const int *members,
            const float *couplings, float prior, float tolerance, int split, float *marginals,
            float *scratch) {
  float *restrict messages = scratch, *restrict odds = scratch + num_edges;
  float *restrict cavity = odds + n, *restrict healthy = cavity + n;
  for (long t = 0; t < trials; t++) {
    const int *start = starts + t * (num_pools + 1), *member = members + t * num_edges;
    float *restrict marginal = marginals + t * n;
    for (int e = 0; e < num_edges; e++) messages[e] = 1;
    for (int i = 0; i < n; i++) odds[i] = (1 - prior) / prior, marginal[i] = prior;
    for (int sweep = 0; sweep < 100; sweep++) {
      for (int a = 0; a < num_pools; a++)
        (split ? update_pool_split : update_pool)(start[a + 1] - start[a], member + start[a],
                                                  couplings[t * num_pools + a], odds,
                                                  messages + start[a], cavity, healthy);
      float moved = 0;
#pragma omp simd reduction(max : moved)
      for (int i = 0; i < n; i++) {
        float now = 1 / (1 + odds[i]);
        moved = fmaxf(moved, fabsf(now - marginal[i]));
        marginal[i] = now;
      }
      if (moved <= tolerance) break;
    }
  }
}
