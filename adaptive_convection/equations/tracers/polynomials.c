/* Polynomials of a DEGREE in D dimensions at scattered points, by their N monomials about a CENTRE. */

#define EACH(i, count) for (long i = 0; i < count; i++)
#define UP_TO(i, last) _Pragma("GCC unroll 8") for (int i = 0; i <= last; i++)

static inline void monomials(const double *point, double *basis)
{
    double first = 1;
    UP_TO(i, DEGREE) {
        double second = first;
        UP_TO(j, DEGREE - i) {
            double third = second;
            UP_TO(k, (D - 2) * (DEGREE - i - j)) *basis++ = third, third *= point[D - 1] - CENTRE;
            second *= point[1] - CENTRE;
        }
        first *= point[0] - CENTRE;
    }
}

void evaluate(long count, const double (*points)[D], const long *rows, long components,
              const double (*coefficients)[components][N], double (*restrict values)[components])
{
    EACH(point, count) {
        double basis[N];
        monomials(points[point], basis);
        EACH(component, components) {
            double sum = 0;
            EACH(i, N) sum += basis[i] * coefficients[rows[point]][component][i];
            values[point][component] = sum;
        }
    }
}

void accumulate(long count, const double (*points)[D], const long *rows, const double *values,
                double (*restrict grams)[N][N], double (*restrict moments)[N])
{
    EACH(point, count) {
        double basis[N];
        monomials(points[point], basis);
        EACH(i, N) moments[rows[point]][i] += basis[i] * values[point];
        EACH(i, N) EACH(j, N) grams[rows[point]][i][j] += basis[i] * basis[j];
    }
}
