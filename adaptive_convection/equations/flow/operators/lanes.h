/* Vectors with one lane for each of W cells, as wide as the processor's own. */

#if defined(__AVX512F__)
#define W 8
#elif defined(__AVX__)
#define W 4
#else
#define W 2
#endif

typedef double lanes __attribute__((vector_size(8 * W), aligned(8)));

/* All short loops unroll, so that the zeros in the tables cost nothing. */
#define EACH(i, count) _Pragma("GCC unroll 32") for (int i = 0; i < count; i++)
#define PAIR(a, b) (a > b ? a * (a + 1) / 2 + b : b * (b + 1) / 2 + a)
#define PAIRS(count) (count * (count + 1) / 2)
#define INLINE static inline __attribute__((always_inline))

long lane_count(void)
{
    return W;
}

INLINE lanes gather(const double *values, const int *places)
{
    lanes result;
    EACH(lane, W) result[lane] = values[places[lane]];
    return result;
}

INLINE void scatter(double *values, const int *places, lanes added)
{
    EACH(lane, W) values[places[lane]] += added[lane];
}
