// Prints many lines, one call each, then asks a question and waits for the answer.
#include <stdio.h>

int main(void) {
    setvbuf(stdout, NULL, _IONBF, 0);
    for (int i = 0; i < 1000; i++)
        printf("line %d\n", i);
    printf("name?\n");
    char name[16];
    return scanf("%15s", name) != 1 || printf("hello %s\n", name) < 0;
}
