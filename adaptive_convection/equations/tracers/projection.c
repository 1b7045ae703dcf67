/* Eliminating each cell's SIZE values and its multiplier, in favour of its RIMS values of the trace. */

#include <math.h>

#define EACH(i, count) for (long i = 0; i < count; i++)
#define LOAD RIMS          /* the column of the right-hand side, and the row of the multiplier */
#define WEIGHTS (RIMS + 1) /* the column of the constraint */

/* Solve in place by Cholesky's method. Only the lower triangle is read. */
static void solve(double lower[SIZE][SIZE], double columns[SIZE][RIMS + 2])
{
    EACH(i, SIZE) {
        EACH(j, i + 1) {
            EACH(k, j) lower[i][j] -= lower[i][k] * lower[j][k];
            lower[i][j] = i == j ? sqrt(lower[i][i]) : lower[i][j] / lower[j][j];
        }
    }
    EACH(i, SIZE) {
        EACH(k, i)
            EACH(column, RIMS + 2) columns[i][column] -= lower[i][k] * columns[k][column];
        EACH(column, RIMS + 2) columns[i][column] /= lower[i][i];
    }
    for (long i = SIZE - 1; i >= 0; i--) {
        for (long k = i + 1; k < SIZE; k++)
            EACH(column, RIMS + 2) columns[i][column] -= lower[k][i] * columns[k][column];
        EACH(column, RIMS + 2) columns[i][column] /= lower[i][i];
    }
}

void condense(long count, const double (*rim)[SIZE], const double (*coupling)[RIMS],
              const double (*trace_mass)[RIMS], const double (*grams)[SIZE][SIZE],
              const double (*moments)[SIZE], const double (*weights)[SIZE],
              const double (*fluxes)[RIMS], const double *amounts, double (*fields)[SIZE][RIMS + 1],
              double (*blocks)[RIMS + 1][RIMS + 1], double (*loads)[RIMS + 1])
{
    EACH(cell, count) {
        double matrix[SIZE][SIZE];
        double columns[SIZE][RIMS + 2];
        EACH(i, SIZE) {
            EACH(j, SIZE) matrix[i][j] = grams[cell][i][j] + rim[i][j];
            EACH(t, RIMS) columns[i][t] = coupling[i][t];
            columns[i][LOAD] = moments[cell][i];
            columns[i][WEIGHTS] = weights[cell][i];
        }
        solve(matrix, columns);

        /* By how much each column misses the cell's amount, before the multiplier mends that. */
        double excesses[RIMS + 2];
        EACH(t, RIMS) excesses[t] = fluxes[cell][t];
        excesses[LOAD] = -amounts[cell];
        excesses[WEIGHTS] = 0;
        EACH(i, SIZE)
            EACH(t, RIMS + 2) excesses[t] += weights[cell][i] * columns[i][t];
        const double stiffness = excesses[WEIGHTS];
        EACH(i, SIZE)
            EACH(t, RIMS + 1) fields[cell][i][t] = columns[i][t] - excesses[t] / stiffness * columns[i][WEIGHTS];

        EACH(s, RIMS) {
            double entries[RIMS + 1] = {0};
            EACH(i, SIZE)
                EACH(t, RIMS + 1) entries[t] += coupling[i][s] * columns[i][t];
            EACH(t, RIMS) blocks[cell][s][t] = trace_mass[s][t] - entries[t];
            blocks[cell][s][LOAD] = excesses[s];
            blocks[cell][LOAD][s] = excesses[s];
            loads[cell][s] = entries[LOAD];
        }
        blocks[cell][LOAD][LOAD] = -stiffness;
        loads[cell][LOAD] = -excesses[LOAD];
    }
}
