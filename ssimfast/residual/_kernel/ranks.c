/* Rank statistics. A tile's pixels are sorted once, and each band of rows or columns marks its
   own in a bit set. The bits common to two bands list a window's pixels in order. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "windows.h"

#ifdef _MSC_VER
#include <intrin.h>
static unsigned lowest_bit(uint64_t word)
{
    unsigned long index;
    _BitScanForward64(&index, word);
    return index;
}
#else
#define lowest_bit(word) (unsigned)__builtin_ctzll(word)
#endif

/* Equal pixels share a level; levels rise with the value. */
typedef struct {
    uint32_t level;
    uint16_t at[2]; /* row and column within the tile */
} pixel;

typedef struct {
    double value;
    pixel place;
} sort_item;

typedef struct {
    ptrdiff_t top, left, rows, cols; /* of the tile's windows */
} tile;

typedef struct {
    pixel *all, *window; /* the tile's and the selected window's, in rising order */
    double *values;      /* by level */
    double *ranks;       /* by place in the window */
    uint64_t *bands[2];  /* for each row, and each column, of windows: a bit set over `all` */
    ptrdiff_t count, words;
} ordering;

/* Larger tiles sort less for each window, but have longer bit sets. */
static ptrdiff_t tile_side(const sf_windows *job)
{
    return job->size < 10 ? 12 : job->size < 20 ? 20 : 32;
}

static ptrdiff_t tiles_along(const sf_windows *job, ptrdiff_t windows)
{
    return (windows + tile_side(job) - 1) / tile_side(job);
}

/* The pixels of a whole tile. */
static size_t capacity(const sf_windows *job)
{
    size_t side = (size_t)(tile_side(job) + job->size - 1);
    return side * side;
}

ptrdiff_t sf_rank_tasks(const sf_windows *job)
{
    return tiles_along(job, job->rows) * tiles_along(job, job->cols);
}

/* Along one axis, with a spare set to end the last band. */
static size_t band_words(const sf_windows *job)
{
    return (size_t)(tile_side(job) + 1) * ((capacity(job) + 63) / 64);
}

static size_t ordering_bytes(const sf_windows *job)
{
    return 2 * capacity(job) * (sizeof(pixel) + sizeof(double)) +
           2 * band_words(job) * sizeof(uint64_t);
}

/* Two orderings, then the sort's two buffers. */
size_t sf_rank_scratch(const sf_windows *job)
{
    return 2 * ordering_bytes(job) + 2 * capacity(job) * sizeof(sort_item);
}

static tile tile_of(const sf_windows *job, ptrdiff_t task)
{
    ptrdiff_t side = tile_side(job), across = tiles_along(job, job->cols);
    tile t = {task / across * side, task % across * side, side, side};
    if (t.rows > job->rows - t.top) t.rows = job->rows - t.top;
    if (t.cols > job->cols - t.left) t.cols = job->cols - t.left;
    return t;
}

enum { CROWD = 48 };

/* One stable pass of a radix sort, on a byte of `level`. */
static void distribute(const sort_item *from, sort_item *to, ptrdiff_t count, int shift)
{
    uint32_t next[257] = {0};
    for (ptrdiff_t i = 0; i < count; i++) next[(from[i].place.level >> shift & 255) + 1]++;
    for (int digit = 1; digit < 256; digit++) next[digit] += next[digit - 1];
    for (ptrdiff_t i = 0; i < count; i++) to[next[from[i].place.level >> shift & 255]++] = from[i];
}

/* Noise defeats branch prediction, so a radix sort on 16 bits of the range does nearly all the
   work. Values that crowd into one step are sorted again on their own range, or by insertion. */
static void sort(sort_item *items, sort_item *spare, ptrdiff_t count)
{
    double low = items[0].value, high = low;
    for (ptrdiff_t i = 1; i < count; i++) {
        low = smaller(low, items[i].value);
        high = larger(high, items[i].value);
    }
    if (high - low > 1e-300 && high - low < 1e300) {
        double scale = 65535 / (high - low);
        for (ptrdiff_t i = 0; i < count; i++)
            items[i].place.level = (uint32_t)((items[i].value - low) * scale);
        distribute(items, spare, count, 0);
        distribute(spare, items, count, 8);
        for (ptrdiff_t start = 0; start + CROWD < count; start++) {
            uint32_t step = items[start].place.level;
            if (items[start + CROWD].place.level != step) continue;
            ptrdiff_t end = start + CROWD;
            while (end < count && items[end].place.level == step) end++;
            sort(items + start, spare, end - start);
            start = end - 1;
        }
    }
    for (ptrdiff_t i = 1; i < count; i++) {
        if (items[i - 1].value <= items[i].value) continue;
        sort_item item = items[i];
        ptrdiff_t j = i;
        for (; j > 0 && items[j - 1].value > item.value; j--) items[j] = items[j - 1];
        items[j] = item;
    }
}

/* Flip each pixel's bit where it enters the bands and where it leaves them, then accumulate. */
static void mark_bands(const ordering *o, int axis, ptrdiff_t bands, ptrdiff_t size)
{
    uint64_t *sets = o->bands[axis];
    const ptrdiff_t words = o->words, count = o->count;
    memset(sets, 0, (size_t)((bands + 1) * words) * sizeof(uint64_t));
    for (ptrdiff_t i = 0; i < count; i++) {
        ptrdiff_t after = o->all[i].at[axis] + 1;
        uint64_t bit = (uint64_t)1 << (i & 63);
        sets[(after > size ? after - size : 0) * words + (i >> 6)] ^= bit;
        sets[(after < bands ? after : bands) * words + (i >> 6)] ^= bit;
    }
    for (ptrdiff_t i = words; i < bands * words; i++) sets[i] ^= sets[i - words];
}

static ordering order_tile(const sf_windows *job, const double *image, tile t, char *scratch,
                           int slot)
{
    size_t room = capacity(job);
    ordering o;
    o.values = (double *)(scratch + slot * ordering_bytes(job));
    o.ranks = o.values + room;
    o.all = (pixel *)(o.ranks + room);
    o.window = o.all + room;
    o.bands[0] = (uint64_t *)(o.window + room);
    o.bands[1] = o.bands[0] + band_words(job);
    o.count = 0;

    sort_item *items = (sort_item *)(scratch + 2 * ordering_bytes(job));
    ptrdiff_t reach = job->size - 1, pitch = job->cols + reach;
    for (ptrdiff_t y = 0; y < t.rows + reach; y++)
        for (ptrdiff_t x = 0; x < t.cols + reach; x++) {
            sort_item item = {image[(t.top + y) * pitch + t.left + x],
                              {0, {(uint16_t)y, (uint16_t)x}}};
            items[o.count++] = item;
        }
    sort(items, items + room, o.count);

    uint32_t level = 0;
    for (ptrdiff_t i = 0; i < o.count; i++) {
        level += i > 0 && items[i].value != items[i - 1].value;
        o.values[level] = items[i].value;
        o.all[i] = items[i].place;
        o.all[i].level = level;
    }
    o.words = (o.count + 63) / 64;
    mark_bands(&o, 0, t.rows, job->size);
    mark_bands(&o, 1, t.cols, job->size);
    return o;
}

static void select_window(const ordering *o, ptrdiff_t y, ptrdiff_t x)
{
    const uint64_t *rows = o->bands[0] + y * o->words, *cols = o->bands[1] + x * o->words;
    const pixel *from = o->all;
    pixel *to = o->window;
    for (ptrdiff_t i = 0; i < o->words; i++, from += 64)
        for (uint64_t bits = rows[i] & cols[i]; bits; bits &= bits - 1)
            *to++ = from[lowest_bit(bits)];
}

/* The largest gap between the weight seen so far and the weight that the law expects. */
static double weighted_gap(const sf_windows *job, const ordering *o, ptrdiff_t y, ptrdiff_t x)
{
    double below = 0, over = 0, under = 0;
    for (ptrdiff_t i = 0; i < job->size * job->size; i++) {
        pixel p = o->window[i];
        double expected = o->values[p.level];
        under = larger(under, expected - below);
        below += job->taps[p.at[0] - y] * job->taps[p.at[1] - x];
        over = larger(over, below - expected);
    }
    return larger(over, under);
}

static double box_gap(const sf_windows *job, const ordering *o)
{
    double most = 0, least = 1;
    for (ptrdiff_t i = 0; i < job->size * job->size; i++) {
        double gap = o->values[o->window[i].level] - (double)i;
        most = larger(most, gap);
        least = smaller(least, gap);
    }
    return larger(most, 1 - least);
}

void sf_kolmogorov(const sf_windows *job, ptrdiff_t task, void *scratch)
{
    tile t = tile_of(job, task);
    ordering o = order_tile(job, job->a, t, scratch, 0);
    for (size_t i = 0; i <= o.all[o.count - 1].level; i++) o.values[i] *= job->total;
    for (ptrdiff_t y = 0; y < t.rows; y++) {
        for (ptrdiff_t x = 0; x < t.cols; x++) {
            select_window(&o, y, x);
            double gap = job->box ? box_gap(job, &o) : weighted_gap(job, &o, y, x);
            job->out[(t.top + y) * job->cols + t.left + x] = gap / job->total;
        }
    }
}

/* Give each pixel the weight below it less the weight above it: twice its centred mid-rank.
   Returns 0 for a constant window. `below` is room for two words a pixel, and one more. */
static int rank_window(const sf_windows *job, ordering *o, ptrdiff_t y, ptrdiff_t x, double *below)
{
    const pixel *window = o->window;
    const double *taps = job->taps, total = job->total;
    ptrdiff_t size = job->size, area = size * size;
    if (window[0].level == window[area - 1].level) return 0;

    double sum = 0;
    uint32_t last = UINT32_MAX;
    int tied = 0;
    for (ptrdiff_t i = 0; i < area; i++) {
        ptrdiff_t row = window[i].at[0] - y, col = window[i].at[1] - x;
        double before = below[i] = sum;
        sum += taps[row] * taps[col];
        o->ranks[row * size + col] = before + sum - total;
        tied |= window[i].level == last;
        last = window[i].level;
    }
    if (!tied) return 1;

    /* A run of equal pixels shares the weight before its first and after its last. */
    below[area] = sum;
    ptrdiff_t *first = (ptrdiff_t *)(below + area + 1), edge = 0;
    first[0] = 0;
    for (ptrdiff_t i = 1; i < area; i++) {
        edge += (i - edge) & -(ptrdiff_t)(window[i].level != window[i - 1].level);
        first[i] = edge;
    }
    edge = area;
    for (ptrdiff_t i = area - 1; i >= 0; i--) {
        o->ranks[(window[i].at[0] - y) * size + window[i].at[1] - x] =
            below[first[i]] + below[edge] - total;
        edge += (i - edge) & -(ptrdiff_t)(first[i] == i);
    }
    return 1;
}

static double correlate_ranks(const sf_windows *job, const double *a, const double *b)
{
    double aa = 0, bb = 0, ab = 0;
    for (ptrdiff_t row = 0; row < job->size; row++)
        for (ptrdiff_t col = 0; col < job->size; col++, a++, b++) {
            double weight = job->taps[row] * job->taps[col];
            aa += weight * (*a * *a);
            bb += weight * (*b * *b);
            ab += weight * (*a * *b);
        }
    return aa * bb > 0 ? ab / sqrt(aa * bb) : 0;
}

void sf_spearman(const sf_windows *job, ptrdiff_t task, void *scratch)
{
    tile t = tile_of(job, task);
    ordering a = order_tile(job, job->a, t, scratch, 0);
    ordering b = order_tile(job, job->b, t, scratch, 1);
    /* The sort is done with its buffers. */
    double *below = (double *)((char *)scratch + 2 * ordering_bytes(job));
    for (ptrdiff_t y = 0; y < t.rows; y++) {
        for (ptrdiff_t x = 0; x < t.cols; x++) {
            select_window(&a, y, x);
            select_window(&b, y, x);
            int varied = rank_window(job, &a, y, x, below) &&
                         rank_window(job, &b, y, x, below);
            job->out[(t.top + y) * job->cols + t.left + x] =
                varied ? correlate_ranks(job, a.ranks, b.ranks) : 0;
        }
    }
}
