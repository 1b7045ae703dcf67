/* What given lines leave of their cells. */

#include "geometry.h"

void shares(long count, const Shape *shapes, const Line *lines, double *result)
{
    EACH(i, count) result[i] = cut(&shapes[i], lines[i]).share;
}

void chords(long count, const Shape *shapes, const Line *lines, Point (*ends)[2])
{
    EACH(i, count) {
        const Point normal = lines[i].normal;
        const Cut chord = cut(&shapes[i], lines[i]);
        const double length = chord.slope * area(shapes[i].corners, N);
        EACH(end, 2) {
            const double along = chord.middle + (end - 0.5) * length;
            ends[i][end].x = lines[i].offset * normal.x - along * normal.y;
            ends[i][end].y = lines[i].offset * normal.y + along * normal.x;
        }
    }
}
