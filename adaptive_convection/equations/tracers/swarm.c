/* Sorting tracers by their cells, and thinning the crowded ones, in D dimensions. */

#include <float.h>
#include <stdbool.h>

#define EACH(i, count) for (long i = 0; i < count; i++)

typedef struct {
    bool is_dropped;
    long nearest;
    double square; /* of the distance to that */
} Neighbour;

static void find_nearest(long i, long count, const long *members, const double (*points)[D],
                         Neighbour *found)
{
    found[i].square = DBL_MAX;
    EACH(j, count) {
        double square = 0;
        EACH(axis, D) {
            const double difference = points[members[i]][axis] - points[members[j]][axis];
            square += difference * difference;
        }
        if (square < found[i].square && !found[j].is_dropped && j != i) {
            found[i].square = square;
            found[i].nearest = j;
        }
    }
}

/* Drop one of the closest pair, the one further along x, until `most` are left. */
static void thin(long count, const long *members, const double (*points)[D], long most, Neighbour *found)
{
    long victim = -1;
    EACH(i, count) found[i] = (Neighbour){false, victim, DBL_MAX};
    EACH(turn, count - most) {
        long closest = -1;
        EACH(i, count) {
            if (found[i].is_dropped)
                continue;
            if (found[i].nearest == victim)
                find_nearest(i, count, members, points, found);
            if (closest < 0 || found[i].square < found[closest].square)
                closest = i;
        }
        const long partner = found[closest].nearest;
        const bool is_further = partner >= 0 && points[members[partner]][0] > points[members[closest]][0];
        victim = is_further ? partner : closest;
        found[victim].is_dropped = true;
    }
}

/* Fill `order` with the tracers that stay, cell by cell, and return their count.
   `ends` comes in with the start of each cell's tracers. `found` has room for the fullest cell. */
long survivors(long count, const double (*points)[D], const long *cells, long cell_count, long *ends,
               long most, Neighbour *found, long *order)
{
    EACH(tracer, count) order[ends[cells[tracer]]++] = tracer;
    long kept = 0;
    EACH(cell, cell_count) {
        const long start = cell ? ends[cell - 1] : 0;
        const long size = ends[cell] - start;
        if (size > most)
            thin(size, order + start, points, most, found);
        EACH(i, size)
            if (size <= most || !found[i].is_dropped)
                order[kept++] = order[start + i];
    }
    return kept;
}
