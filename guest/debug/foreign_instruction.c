// Runs the instruction that FOREIGN names, in a child if it has an argument.
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
    if (argc > 1 && argv[1] != NULL && fork() != 0)
        return wait(NULL) < 0;
    asm volatile(".set push\n" FOREIGN "\n.set pop");
}
