// Thread 0 has the kernel copy one buffer to another through a pipe, while the others store to the
// first and load from the second. Only the kernel's accesses conflict with theirs.
#include "race.h"

#include <unistd.h>

enum { BYTES = 256, ACCESSES_A_ROUND = 32 };

static volatile uint8_t source[BYTES], copy[BYTES];
static uint64_t signature;

static uint8_t read_copy(uint64_t index) {
    uint8_t letter = copy[index % BYTES];
    check('a' <= letter && letter <= 'p', "every byte is one that some thread wrote");
    return letter;
}

static void copy_through_kernel(void) {
    int ends[2];
    check(pipe(ends) == 0, "a pipe opens");
    for (long round = 0; round < size; round++) {
        check(write(ends[1], (void *)source, BYTES) == BYTES, "the pipe takes the buffer");
        check(read(ends[0], (void *)copy, BYTES) == BYTES, "the pipe gives it back");
        // Keeps pace with the others even where a system call takes no time.
        for (volatile int pause = 0; pause < 4 * ACCESSES_A_ROUND; pause++) {}
    }
}

static void scribble(long id) {
    uint64_t state = id;
    for (long access = 0; access < size * ACCESSES_A_ROUND; access++) {
        state = fold(state, read_copy(state));
        source[(state >> 16) % BYTES] = 'a' + (state >> 32) % 16;
    }
    add_atomically(&signature, state);
}

static void work(long id) {
    start_together();
    if (id == 0)
        copy_through_kernel();
    else
        scribble(id);
}

int main(int argc, char **argv) {
    parse_rounds(argc, argv, 100);
    for (long i = 0; i < BYTES; i++)
        source[i] = copy[i] = 'a';
    run_team(work);
    printf("syscall_buffer: signature %016" PRIx64 ", copy begins %.32s\n", signature, (char *)copy);
}
