/* Straight interfaces in cells with N corners, which are triangles or rectangles.

   A shape lists its corners anticlockwise, relative to its centroid. The material is where
   n·x ≤ offset, for the unit normal n. */

#pragma GCC optimize("no-fast-math") /* the fits compare misfits down to round-off */

#include <float.h>
#include <math.h>
#include <stdbool.h>

#define EACH(i, count) for (long i = 0; i < count; i++)

typedef struct { double x, y; } Point;
typedef struct { Point normal; double offset; } Line;
typedef struct { Point corners[N]; } Shape;

/* What a line leaves of a shape. */
typedef struct {
    double share;  /* of material */
    double slope;  /* the derivative of that by the offset */
    double middle; /* the position of the chord's midpoint along the tangent (−n_y, n_x) */
} Cut;

static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double dot(Point a, Point b) { return a.x * b.x + a.y * b.y; }
static inline double cross(Point a, Point b) { return a.x * b.y - a.y * b.x; }
static inline Point plus(Point a, Point b) { return (Point){a.x + b.x, a.y + b.y}; }
static inline Point minus(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y}; }

static inline bool is_mixed(double fraction)
{
    return PURE < fraction && fraction < 1 - PURE;
}

/* Return a point's coordinates along the normal and along the tangent. */
static inline Point turned(Point normal, Point point)
{
    return (Point){dot(normal, point), cross(normal, point)};
}

static inline void put_in_order(Point *first, Point *second)
{
    if (first->x > second->x) {
        const Point kept = *first;
        *first = *second;
        *second = kept;
    }
}

static inline Cut cut_triangle(Point first, Point second, Point third, Line line)
{
    Point low = turned(line.normal, first);
    Point between = turned(line.normal, second);
    Point high = turned(line.normal, third);
    put_in_order(&low, &between);
    put_in_order(&between, &high);
    put_in_order(&low, &between);
    if (line.offset <= low.x)
        return (Cut){0, 0, 0};
    if (line.offset >= high.x)
        return (Cut){1, 0, 0};

    /* The line cuts off a small triangle at one tip, with these shares of the two edges there. */
    const bool is_low = line.offset < between.x;
    const Point tip = is_low ? low : high;
    const Point opposite = is_low ? high : low;
    const double near = (line.offset - tip.x) / (between.x - tip.x);
    const double far = (line.offset - tip.x) / (opposite.x - tip.x);
    return (Cut){
        .share = is_low ? near * far : 1 - near * far,
        .slope = 2 * near / (high.x - low.x),
        .middle = tip.y + (near * (between.y - tip.y) + far * (opposite.y - tip.y)) / 2,
    };
}

static inline Cut cut(const Shape *shape, Line line)
{
    const Point *corners = shape->corners;
    const Cut one = cut_triangle(corners[0], corners[1], corners[2], line);
    if (N == 3)
        return one;
    const Cut other = cut_triangle(corners[0], corners[2], corners[N - 1], line);
    const double slopes = one.slope + other.slope;
    return (Cut){
        .share = (one.share + other.share) / 2,
        .slope = slopes / 2,
        .middle = slopes > 0 ? (one.slope * one.middle + other.slope * other.middle) / slopes : 0,
    };
}

/* Return the signed area of a polygon. */
static inline double area(const Point *polygon, long count)
{
    double twice = 0;
    EACH(i, count) twice += cross(polygon[i ? i - 1 : count - 1], polygon[i]);
    return twice / 2;
}
