/* Loops over the matrices of the cells, each with N unknowns. */

#include <math.h>

#define EACH(i, count) for (long i = 0; i < count; i++)

void multiply(long cells, const double (*values)[N][N], const long (*unknowns)[N],
              const double *restrict vector, double *restrict result)
{
    EACH(cell, cells) {
        double gathered[N];
        EACH(j, N) gathered[j] = vector[unknowns[cell][j]];
        EACH(i, N) {
            double sum = 0;
            EACH(j, N) sum += values[cell][i][j] * gathered[j];
            result[unknowns[cell][i]] += sum;
        }
    }
}

void scale(long cells, double (*values)[N][N], const long (*unknowns)[N],
           const double *restrict left, const double *restrict right)
{
    EACH(cell, cells) {
        double gathered[N];
        EACH(j, N) gathered[j] = right[unknowns[cell][j]];
        EACH(i, N) EACH(j, N) values[cell][i][j] *= left[unknowns[cell][i]] * gathered[j];
    }
}

void row_maxima(long cells, const double (*values)[N][N], const long (*unknowns)[N],
                double *restrict maxima)
{
    EACH(cell, cells) EACH(i, N) {
        double largest = maxima[unknowns[cell][i]];
        EACH(j, N) largest = fmax(largest, fabs(values[cell][i][j]));
        maxima[unknowns[cell][i]] = largest;
    }
}
