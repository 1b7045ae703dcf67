/* The cells' terms of the linearised Taylor-Hood equations, from their data at quadrature points.

   points.py puts in front of this file:

     D, N, Q, P          the dimension, the nodes of the velocity and of the pressure, and the points
     SLOPES[Q][D][N]     the reference gradients of the velocity's basis, at the pressure's nodes
     SHAPES[P][Q]        the pressure's basis at the points, which holds those gradients too
     VALUES[P][N]        the velocity's basis at the points
     BULK                the share of the divergence that the strain rate loses
     CURVED, NEWTON, DENSITY, PULL    whether a point has each of the groups of data below */

#include "lanes.h"

#define SIZE (D * N + Q)

/* Each is multiplied by the point's weight in the integral. */
typedef struct {
    lanes weight, viscosity;
#if CURVED
    lanes inverse[D][D]; /* of the Jacobian: reference axis, axis */
#endif
#if NEWTON
    lanes rate[PAIRS(D)], by_rate, by_pressure; /* the viscosity's derivatives by rate:rate and p */
#endif
#if DENSITY
    lanes density, density_slope[D];
#endif
#if PULL
    lanes pull[D]; /* the force for each unit of pressure */
#endif
} Point;

#define COLUMNS (int)(sizeof(Point) / sizeof(lanes))

typedef struct {
    Point points[P];
    lanes inverse[D][D]; /* of a straight cell */
} Batch;

/* Take W cells from `first` on. The last cell fills up a batch that is too short. */
static void load(Batch *restrict batch, long first, long cells, const double (*inverses)[D][D],
                 const int (*places)[P], const double (*data)[COLUMNS])
{
    long chosen[W];
    EACH(lane, W) chosen[lane] = first + lane < cells ? first + lane : cells - 1;
    if (!CURVED)
        EACH(d, D) EACH(j, D) EACH(lane, W) batch->inverse[d][j][lane] = inverses[chosen[lane]][d][j];
    for (int p = 0; p < P; p++) {
        Point *point = &batch->points[p];
        EACH(k, COLUMNS) {
            lanes column;
            EACH(lane, W) column[lane] = data[places[chosen[lane]][p]][k];
            ((lanes *)point)[k] = column;
        }
#if CURVED || NEWTON
        const lanes unit = 1 / point->weight;
#endif
#if CURVED
        EACH(d, D) EACH(j, D) point->inverse[d][j] *= unit;
#endif
#if NEWTON
        EACH(k, PAIRS(D)) point->rate[k] *= unit;
#endif
    }
}

/* The product of the cells' matrices with their unknowns, the velocity's before the pressure's. */
static void multiply(const Batch *restrict batch, const lanes *restrict given, lanes *restrict found)
{
    lanes slopes[Q][D][D] = {0}, pulls[Q][D][D] = {0};
    EACH(q, Q) EACH(i, D) EACH(d, D) EACH(n, N)
        if (SLOPES[q][d][n]) slopes[q][i][d] += SLOPES[q][d][n] * given[D * n + i];
    for (int k = 0; k < SIZE; k++)
        found[k] = (lanes){0};

    for (int p = 0; p < P; p++) {
        const Point *point = &batch->points[p];
#if CURVED
        const lanes (*inverse)[D] = point->inverse;
#else
        const lanes (*inverse)[D] = batch->inverse;
#endif
        lanes gradient[D][D] = {0}, pressure = {0}, spreading = {0}, stress[PAIRS(D)];
        EACH(q, Q) pressure += SHAPES[p][q] * given[D * N + q];
        EACH(i, D) EACH(d, D) {
            lanes slope = {0};
            EACH(q, Q) slope += SHAPES[p][q] * slopes[q][i][d];
            EACH(j, D) gradient[i][j] += slope * inverse[d][j];
        }
        EACH(i, D) spreading += gradient[i][i];
        EACH(i, D) EACH(j, D) if (j <= i) stress[PAIR(i, j)] = gradient[i][j] + gradient[j][i];
        if (BULK) EACH(i, D) stress[PAIR(i, i)] -= 2 * BULK * spreading;
#if NEWTON
        lanes work = {0};
        EACH(i, D) EACH(j, D) work += point->rate[PAIR(i, j)] * stress[PAIR(i, j)];
        const lanes stiffening = 2 * (point->by_rate * work + point->by_pressure * pressure);
#endif
        EACH(k, PAIRS(D)) stress[k] *= point->viscosity;
#if NEWTON
        EACH(k, PAIRS(D)) stress[k] += stiffening * point->rate[k];
#endif
        EACH(i, D) stress[PAIR(i, i)] -= point->weight * pressure;
        EACH(i, D) EACH(d, D) {
            lanes pull = {0};
            EACH(j, D) pull += stress[PAIR(i, j)] * inverse[d][j];
            EACH(q, Q) pulls[q][i][d] += SHAPES[p][q] * pull;
        }
#if DENSITY
        lanes outflow = point->density * spreading;
        EACH(i, D) EACH(n, N) outflow += point->density_slope[i] * (VALUES[p][n] * given[D * n + i]);
#else
        const lanes outflow = point->weight * spreading;
#endif
        EACH(q, Q) found[D * N + q] -= SHAPES[p][q] * outflow;
#if PULL
        EACH(i, D) EACH(n, N) found[D * n + i] -= VALUES[p][n] * (pressure * point->pull[i]);
#endif
    }
    EACH(q, Q) EACH(i, D) EACH(d, D) EACH(n, N)
        if (SLOPES[q][d][n]) found[D * n + i] += SLOPES[q][d][n] * pulls[q][i][d];
}

/* Add to f and g the forces and the divergence of u and p. */
void stokes(long cells, const void *inverses, const void *places, const void *data,
            const int (*nodes)[N], const double (*u)[D], double (*f)[D], const int (*pressures)[Q],
            const double *p, double *g)
{
    for (long first = 0; first < cells; first += W) {
        const int count = cells - first < W ? cells - first : W;
        Batch batch;
        lanes given[SIZE] = {0}, found[SIZE];
        load(&batch, first, cells, inverses, places, data);
        for (int lane = 0; lane < count; lane++) {
            EACH(n, N) EACH(i, D) given[D * n + i][lane] = u[nodes[first + lane][n]][i];
            EACH(q, Q) given[D * N + q][lane] = p[pressures[first + lane][q]];
        }
        multiply(&batch, given, found);
        for (int lane = 0; lane < count; lane++) {
            EACH(n, N) EACH(i, D) f[nodes[first + lane][n]][i] += found[D * n + i][lane];
            EACH(q, Q) g[pressures[first + lane][q]] += found[D * N + q][lane];
        }
    }
}

/* Write the matrix of each cell. */
void matrices(long cells, const void *inverses, const void *places, const void *data,
              double (*values)[SIZE][SIZE])
{
    for (long first = 0; first < cells; first += W) {
        const int count = cells - first < W ? cells - first : W;
        Batch batch;
        lanes unit[SIZE] = {0}, columns[SIZE][SIZE];
        load(&batch, first, cells, inverses, places, data);
        for (int j = 0; j < SIZE; j++) {
            unit[j] += 1;
            multiply(&batch, unit, columns[j]);
            unit[j] -= 1;
        }
        for (int lane = 0; lane < count; lane++)
            for (int i = 0; i < SIZE; i++)
                for (int j = 0; j < SIZE; j++)
                    values[first + lane][i][j] = columns[j][i][lane];
    }
}
