// SIZE bodies of equal mass under softened gravity, by direct summation and leapfrog steps.
//
// Threads take bodies from a shared queue and add forces to both ends of each pair, under a lock
// for each body. The sums are in fixed point, so the order in which locks are won changes nothing.
#include "harness.h"

#include <math.h>

enum { STEPS = 4, AXES = 3 };

static const double TIME_STEP = 0.01, SOFTENING = 0.05, FIXED_ONE = 0x1p32;

struct pull {
    int64_t force[AXES], potential;
};

struct body {
    double position[AXES], velocity[AXES];
};

struct total {
    pthread_mutex_t lock;
    struct pull pull;
};

static struct body *bodies;
static struct total *totals;
static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
static long queue_head;
static double energy[STEPS + 1];

static long next_body(void) {
    pthread_mutex_lock(&queue_lock);
    long body = queue_head++;
    pthread_mutex_unlock(&queue_lock);
    return body;
}

static void attract(struct pull *pulls, long i, long j) {
    double apart[AXES], square = SOFTENING * SOFTENING;
    for (int axis = 0; axis < AXES; axis++) {
        apart[axis] = bodies[j].position[axis] - bodies[i].position[axis];
        square += apart[axis] * apart[axis];
    }
    double closeness = FIXED_ONE / sqrt(square), strength = closeness / square;
    pulls[i].potential -= (int64_t)closeness;
    for (int axis = 0; axis < AXES; axis++) {
        int64_t force = apart[axis] * strength;
        pulls[i].force[axis] += force;
        pulls[j].force[axis] -= force;
    }
}

static void publish(struct total *total, const struct pull *pull) {
    pthread_mutex_lock(&total->lock);
    total->pull.potential += pull->potential;
    for (int axis = 0; axis < AXES; axis++)
        total->pull.force[axis] += pull->force[axis];
    pthread_mutex_unlock(&total->lock);
}

static void find_forces(struct pull *pulls) {
    memset(pulls, 0, size * sizeof *pulls);
    for (long i; (i = next_body()) < size;)
        for (long j = i + 1; j < size; j++)
            attract(pulls, i, j);
    for (long i = 0; i < size; i++)
        publish(&totals[i], &pulls[i]);
}

static double half_kick(long i, int axis) {
    return totals[i].pull.force[axis] / FIXED_ONE / size * TIME_STEP / 2;
}

static void audit(long step) {
    int64_t net[AXES] = {0};
    for (long i = 0; i < size; i++) {
        energy[step] += totals[i].pull.potential / FIXED_ONE / size / size;
        for (int axis = 0; axis < AXES; axis++) {
            double speed = bodies[i].velocity[axis] + (step ? half_kick(i, axis) : 0);
            energy[step] += speed * speed / 2 / size;
            net[axis] += totals[i].pull.force[axis];
        }
    }
    check(!(net[0] | net[1] | net[2]), "forces cancel exactly, so no update was lost");
    check(fabs(energy[step] - energy[0]) < 1e-3, "energy is conserved");
}

// Velocities run half a step ahead of positions, so the first kick is half as large.
static void move(struct range mine, long step) {
    for (long i = mine.begin; i < mine.end; i++) {
        for (int axis = 0; axis < AXES; axis++) {
            bodies[i].velocity[axis] += half_kick(i, axis) * (step ? 2 : 1);
            bodies[i].position[axis] += bodies[i].velocity[axis] * TIME_STEP;
        }
        totals[i].pull = (struct pull){0};
    }
}

static void work(long id) {
    struct pull *pulls = allocate(size, sizeof *pulls);
    for (long step = 0; step <= STEPS; step++) {
        find_forces(pulls);
        barrier();
        if (id == 0) {
            audit(step);
            queue_head = 0;
        }
        barrier();
        move(share(size, id), step);
        barrier();
    }
    free(pulls);
}

int main(int argc, char **argv) {
    parse_arguments(argc, argv, (struct size_argument){"bodies", 2, 112, 65536});
    bodies = allocate(size, sizeof *bodies);
    totals = allocate(size, sizeof *totals);
    for (long i = 0; i < size; i++) {
        pthread_mutex_init(&totals[i].lock, NULL);
        for (int axis = 0; axis < AXES; axis++) {
            bodies[i].position[axis] = noise(2 * (i * AXES + axis));
            bodies[i].velocity[axis] = noise(2 * (i * AXES + axis) + 1);
        }
    }

    run_team(work);
    uint64_t digest = 0;
    for (long i = 0; i < size; i++)
        for (int axis = 0; axis < AXES; axis++)
            digest += digest_term(2 * (i * AXES + axis), bits_of(bodies[i].position[axis])) +
                      digest_term(2 * (i * AXES + axis) + 1, bits_of(bodies[i].velocity[axis]));
    printf("nbody: %ld bodies, energy %.9f, digest %016" PRIx64 "\n", size, energy[STEPS], digest);
}
