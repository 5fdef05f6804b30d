// A complex FFT of 2^SIZE points, forward and back.
//
// The points form a matrix whose rows are transformed privately. The transposes between those
// steps make every thread read what every other has just written.
#include "harness.h"

#include <math.h>

struct point {
    double re, im;
};

enum { TILE = 4, PROBE = 11 };

static long points, rows, columns;
static struct point *signal, *spectrum;
// exp(-2 pi i k / points) is coarse[k / rows] * fine[k % rows]: two small tables for one large one.
static struct point *coarse, *fine;
static struct point probe_parts[MAX_THREADS];
static uint64_t digest;

static struct point multiply(struct point a, struct point b) {
    return (struct point){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static struct point root_of_unity(long k, long order) {
    double angle = -2 * M_PI * k / order;
    return (struct point){cos(angle), sin(angle)};
}

static struct point twiddle(long k) { return multiply(coarse[k >> size / 2], fine[k & (rows - 1)]); }

static struct point input(long i) { return (struct point){noise(2 * i), noise(2 * i + 1)}; }

static void reverse_bits(struct point *row, long length) {
    for (long i = 1, j = 0; i < length; i++) {
        long bit = length / 2;
        for (; j & bit; bit /= 2)
            j ^= bit;
        j |= bit;
        if (i < j) {
            struct point held = row[i];
            row[i] = row[j];
            row[j] = held;
        }
    }
}

static void transform_row(struct point *row, long length) {
    reverse_bits(row, length);
    for (long half = 1, step = columns / 2; half < length; half *= 2, step /= 2)
        for (long k = 0; k < half; k++) {
            struct point root = coarse[k * step];
            for (long i = k; i < length; i += 2 * half) {
                struct point a = row[i], b = multiply(row[i + half], root);
                row[i] = (struct point){a.re + b.re, a.im + b.im};
                row[i + half] = (struct point){a.re - b.re, a.im - b.im};
            }
        }
}

// `to` becomes `height` rows of `width`. Tiles use all of each line that is fetched from `from`.
static void transpose(struct point *to, const struct point *from, long height, long width, long id) {
    struct range mine = share(height, id);
    barrier();
    for (long left = 0; left < width; left += TILE)
        for (long r = mine.begin; r < mine.end; r++)
            for (long c = left; c < left + TILE; c++)
                to[r * width + c] = from[c * height + r];
    barrier();
}

// Overwrites `from`.
static void transform(struct point *to, struct point *from, long id) {
    transpose(to, from, columns, rows, id);
    struct range mine = share(columns, id);
    for (long c = mine.begin; c < mine.end; c++) {
        struct point *row = &to[c * rows];
        transform_row(row, rows);
        for (long r = 0; r < rows; r++)
            row[r] = multiply(row[r], twiddle(r * c));
    }
    transpose(from, to, rows, columns, id);
    mine = share(rows, id);
    for (long r = mine.begin; r < mine.end; r++)
        transform_row(&from[r * columns], columns);
    transpose(to, from, columns, rows, id);
}

// Also sums one frequency from its definition, since many wrong transforms undo themselves too.
static void fill_signal(struct range mine, long id) {
    struct point sum = {0, 0};
    for (long i = mine.begin; i < mine.end; i++) {
        signal[i] = input(i);
        struct point term = multiply(signal[i], twiddle(i * PROBE & (points - 1)));
        sum = (struct point){sum.re + term.re, sum.im + term.im};
    }
    probe_parts[id] = sum;
}

static void check_probe(void) {
    struct point rest = spectrum[PROBE];
    for (long id = 0; id < threads; id++)
        rest = (struct point){rest.re - probe_parts[id].re, rest.im - probe_parts[id].im};
    check(fabs(rest.re) + fabs(rest.im) < 1e-12 * points, "one frequency matches the definition");
}

static void work(long id) {
    struct range mine = share(points, id);
    fill_signal(mine, id);
    transform(spectrum, signal, id);
    if (mine.begin <= PROBE && PROBE < mine.end)
        check_probe();

    // The inverse is the same transform between two conjugations.
    uint64_t sum = 0;
    for (long i = mine.begin; i < mine.end; i++) {
        sum += digest_term(2 * i, bits_of(spectrum[i].re)) + digest_term(2 * i + 1, bits_of(spectrum[i].im));
        spectrum[i] = (struct point){spectrum[i].re / points, -spectrum[i].im / points};
    }
    transform(signal, spectrum, id);

    for (long i = mine.begin; i < mine.end; i++) {
        struct point expected = input(i);
        double error = fabs(signal[i].re - expected.re) + fabs(signal[i].im + expected.im);
        check(error < 1e-12, "the inverse transform gives the input back");
        sum += digest_term(2 * points + i, bits_of(error));
    }
    add_atomically(&digest, sum);
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv, (struct size_argument){"log2 of the number of points", 4, 12, 28});
    points = 1L << size;
    rows = 1L << size / 2;
    columns = points / rows;
    signal = allocate(points, sizeof *signal);
    spectrum = allocate(points, sizeof *spectrum);
    coarse = allocate(columns, sizeof *coarse);
    fine = allocate(rows, sizeof *fine);
    for (long k = 0; k < columns; k++)
        coarse[k] = root_of_unity(k, columns);
    for (long k = 0; k < rows; k++)
        fine[k] = root_of_unity(k, points);

    run_team(work);
    printf("fft: %ld points, digest %016" PRIx64 "\n", points, digest);
}
