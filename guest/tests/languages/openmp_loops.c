// OpenMP loops with reductions, dynamic scheduling, atomics and ordered output.
// flags: -fopenmp
#include <assert.h>
#include <omp.h>
#include <stdio.h>

enum { COUNT = 2000 };

int main(void) {
    long sum = 0, histogram[4] = {0};
#pragma omp parallel num_threads(4)
    {
        assert(omp_get_num_threads() == 4);
#pragma omp for reduction(+ : sum) schedule(dynamic, 16)
        for (long i = 0; i < COUNT; i++) {
            sum += i;
#pragma omp atomic
            histogram[i % 4]++;
        }
#pragma omp for ordered schedule(static, 1)
        for (int i = 0; i < 4; i++) {
#pragma omp ordered
            printf("thread %d: bin of %ld\n", omp_get_thread_num(), histogram[i]);
        }
    }
    assert(sum == COUNT * (COUNT - 1) / 2);
}
