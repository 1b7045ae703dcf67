/* The flow through the N edges of each cell, from the velocity at its POINTS lattice points. */

#include <math.h>

#define EACH(i, count) for (long i = 0; i < count; i++)

void edge_fluxes(long count, const double (*velocity)[POINTS][2], const double (*means)[POINTS],
                 const long (*facets)[N], const double (*edges)[N][2], double (*restrict fluxes)[N],
                 double *restrict speeds)
{
    EACH(cell, count) {
        EACH(edge, N) {
            double mean[2] = {0};
            EACH(point, POINTS)
                EACH(axis, 2) mean[axis] += means[facets[cell][edge]][point] * velocity[cell][point][axis];
            fluxes[cell][edge] = mean[0] * edges[cell][edge][1] - mean[1] * edges[cell][edge][0];
        }
        double largest = 0;
        EACH(point, POINTS) {
            const double *here = velocity[cell][point];
            largest = fmax(largest, here[0] * here[0] + here[1] * here[1]);
        }
        speeds[cell] = sqrt(largest);
    }
}
